/** Finds podman or docker by asking it: a client on PATH may have nothing behind it. */

import * as v from "valibot";
import { describeError, Failure, harmless } from "../../lib/errors.ts";
import { ifReadable, makePrivateFolder, stat, writeAtomic } from "../../lib/files.ts";
import { join } from "node:path";
import { attempt, which } from "../../lib/process.ts";
import { buildId } from "../../lib/self.ts";
import { kernel } from "../host/kernel.ts";
import type { Host } from "../host/user.ts";
import {
  clientArgv,
  currentDockerEndpoint,
  currentPodmanEndpoint,
  type Endpoint,
  type EngineName,
  steeringVariables,
} from "./endpoint.ts";
import {
  dockerFacts,
  ENGINE_FACTS,
  type EngineFacts,
  type HostSetup,
  podmanFacts,
} from "./facts.ts";
import { isOnThisMachine } from "./locality.ts";

export const ENGINE_NAMES: readonly EngineName[] = ["podman", "docker"];

export const INSTALL_AN_ENGINE =
  "Install podman (on Debian or Ubuntu: sudo apt install podman slirp4netns uidmap catatonit " +
  "nftables), or start docker.";

async function hostSetup(host: Host): Promise<HostSetup> {
  const types = (await kernel()).mounts.map(({ type }) => type);
  return {
    os: host.os,
    kernelRelease: Deno.osRelease(),
    confinesCrun: !!stat("/etc/apparmor.d/crun"),
    hybridCgroups: types.includes("cgroup") && types.includes("cgroup2"),
    programs: ["runc", "slirp4netns", "pasta"].filter(which),
  };
}

/** Without an `endpoint`, it is the one that this terminal leads to. */
export async function probe(
  host: Host,
  name: EngineName,
  endpoint?: Endpoint,
): Promise<EngineFacts> {
  if (!which(name)) throw new Failure("not installed");
  const docker = name === "docker" && !endpoint ? currentDockerEndpoint() : undefined;
  docker?.catch(harmless("it is awaited below, unless `info` fails and says better why"));
  const { code, stdout, stderr } = await attempt(
    [...clientArgv(name, endpoint), "info", "--format", "{{json .}}"],
    { timeoutMs: 120_000 },
  );
  let info;
  try {
    info = JSON.parse(stdout);
  } catch { /* Reported below. */ }
  if (name === "docker" && info?.host?.ociRuntime) {
    throw new Failure("is podman under another name");
  }
  if (code !== 0 || !(info?.ServerVersion || info?.host)) {
    const reason = `${
      info?.ServerErrors?.[0] ?? (stderr.split("\n").at(-1) || "it gave no answer")
    }`;
    const isDenied = name === "docker" && /permission denied/i.test(reason);
    throw new Failure(reason, isDenied ? "Join the docker group, or use podman." : undefined);
  }
  const facts = (name === "podman" ? podmanFacts : dockerFacts)(info, await hostSetup(host));
  const pastaHelp = facts.userNetwork === "pasta" && await attempt(["pasta", "--help"]);
  const probed = {
    ...facts,
    endpoint: endpoint ?? await (docker ?? currentPodmanEndpoint(facts.remote)),
    ...pastaHelp && {
      mapsOneAddress: (pastaHelp.stdout + pastaHelp.stderr).includes("--map-host-loopback"),
    },
  };
  // A podman that is no service runs in our own process tree.
  if (name === "podman" || facts.remote) return probed;
  return { ...probed, remote: !await isOnThisMachine(host, probed, info.ID) };
}

/** Everything that podman's answer depends on, short of asking. */
async function podmanFingerprint(host: Host): Promise<string> {
  const own = join(host.configDir, "../containers");
  const files = [
    ...["podman", "crun", "pasta"].flatMap((name) => which(name) ?? []),
    ...[own, "/etc/containers", "/usr/share/containers"].flatMap((folder) =>
      ["containers.conf", "containers.conf.d", "storage.conf"].map((name) => join(folder, name))
    ),
  ];
  const changed = (file: string) => ifReadable(() => stat(file)?.mtime ?? 0) ?? "unreadable";
  return JSON.stringify([
    buildId(),
    host.uid,
    steeringVariables("podman"),
    (await kernel()).bootId,
    await hostSetup(host),
    files.map((file) => [file, changed(file)]).filter(([, time]) => time),
    Object.entries(host.env).filter(([name]) => /^(CONTAINER|PODMAN|DBUS_|XDG_RUNTIME)/.test(name)),
  ]);
}

const CACHED = v.object({ fingerprint: v.string(), facts: ENGINE_FACTS });

/** Selftest's throwaways have a cache folder of their own, which starts empty. */
let lastKnown: v.InferOutput<typeof CACHED> | undefined;

/** `podman info` takes longer than starting a container, and local podman has no daemon to go away. */
async function rememberedPodman(host: Host): Promise<EngineFacts> {
  const path = join(host.cacheDir, "podman.json");
  const fingerprint = await podmanFingerprint(host);
  if (lastKnown?.fingerprint !== fingerprint) {
    lastKnown = ifReadable(() => JSON.parse(Deno.readTextFileSync(path)));
    if (!v.is(CACHED, lastKnown)) lastKnown = undefined;
  }
  if (lastKnown?.fingerprint === fingerprint) return lastKnown.facts;
  const facts = await probe(host, "podman");
  if (!facts.remote) {
    makePrivateFolder(host.cacheDir);
    writeAtomic(path, JSON.stringify(lastKnown = { fingerprint, facts }));
  }
  return facts;
}

/** A sandbox that exists stays with the engine that has its volumes, unless `runtime` names the other. */
export async function findContainerEngine(
  host: Host,
  runtime: EngineName | "auto",
  known?: EngineFacts,
): Promise<EngineFacts> {
  const kept = runtime === "auto" || runtime === known?.name ? known : undefined;
  const isAmbient = (name: EngineName) =>
    !kept?.endpoint || clientArgv(name, kept.endpoint).length === 1;
  const reasons: string[] = [];
  for (const name of kept ? [kept.name] : runtime === "auto" ? ENGINE_NAMES : [runtime]) {
    try {
      return await (name === "podman" && isAmbient(name)
        ? rememberedPodman(host)
        : probe(host, name, kept?.endpoint));
    } catch (error) {
      reasons.push(`  ${name}: ${describeError(error).replace("\n", ". ")}`);
    }
  }
  throw new Failure(["no container engine answers", ...reasons].join("\n"), INSTALL_AN_ENGINE);
}

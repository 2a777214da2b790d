/** Finds podman or docker by asking it: a client on PATH may have nothing behind it. */

import { describeError, Failure } from "../../lib/errors.ts";
import { makePrivateFolder, readText, stat, writeAtomic } from "../../lib/files.ts";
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
import { dockerFacts, type EngineFacts, podmanFacts, type Surroundings } from "./facts.ts";
import { isOnThisMachine } from "./locality.ts";

export const ENGINE_NAMES: readonly EngineName[] = ["podman", "docker"];

export const INSTALL_AN_ENGINE =
  "Install podman (on Debian or Ubuntu: sudo apt install podman slirp4netns uidmap catatonit " +
  "nftables), or start docker.";

async function surroundings(host: Host): Promise<Surroundings> {
  const types = (await kernel()).mounts.map(({ type }) => type);
  return {
    os: host.os,
    kernelRelease: Deno.osRelease(),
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
  // If the engine does not answer, `info` says better why.
  docker?.catch(() => {});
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
  const facts = (name === "podman" ? podmanFacts : dockerFacts)(info, await surroundings(host));
  const pastaHelp = facts.userNetwork === "pasta" && await attempt(["pasta", "--help"]);
  const found = {
    ...facts,
    endpoint: endpoint ?? await (docker ?? currentPodmanEndpoint(facts.remote)),
    ...pastaHelp && {
      mapsOneAddress: (pastaHelp.stdout + pastaHelp.stderr).includes("--map-host-loopback"),
    },
  };
  // A podman that is no service runs in our own process tree.
  if (name === "podman" || facts.remote) return found;
  return { ...found, remote: !await isOnThisMachine(host, found, info.ID) };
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
  const changed = (file: string) => {
    try {
      return stat(file)?.mtime;
    } catch {
      return "unreadable";
    }
  };
  return JSON.stringify([
    buildId(),
    host.uid,
    steeringVariables("podman"),
    (await kernel()).bootId,
    await surroundings(host),
    files.map((file) => [file, changed(file)]).filter(([, time]) => time),
    Object.entries(host.env).filter(([name]) => /^(CONTAINER|PODMAN|DBUS_|XDG_RUNTIME)/.test(name)),
  ]);
}

/** Selftest's throwaways have a cache folder of their own, which starts empty. */
let lastKnown: { fingerprint: string; facts: EngineFacts } | undefined;

/** `podman info` takes longer than starting a container, and local podman has no daemon to go away. */
async function rememberedPodman(host: Host): Promise<EngineFacts> {
  const path = join(host.cacheDir, "podman.json");
  const fingerprint = await podmanFingerprint(host);
  try {
    if (lastKnown?.fingerprint !== fingerprint) lastKnown = JSON.parse(readText(path) ?? "{}");
    if (lastKnown?.fingerprint === fingerprint) return lastKnown.facts;
  } catch { /* Ask again. */ }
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

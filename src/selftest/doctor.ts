/** Whether sandboxes run on this machine, found out by starting some; and if not, why. */

import { knownFaults } from "./known_faults.ts";
import { describeError, type Failure, harmless } from "../../lib/errors.ts";
import { readText, stat } from "../../lib/files.ts";
import { attempt, which } from "../../lib/process.ts";
import { quietly } from "../../lib/report.ts";
import type { Choice } from "../engine/select/detect.ts";
import { ENGINE_NAMES, INSTALL_AN_ENGINE, probe } from "../engine/probe.ts";
import type { Isolation } from "../config/tables/names.ts";
import { describeEngine, type EngineFacts } from "../engine/facts.ts";
import { traitsOf } from "../engine/traits.ts";
import { findRunsc, hasCgroups } from "../engine/runsc.ts";
import type { Host } from "../host/user.ts";
import { installedHelper } from "../image/helper.ts";
import { checkHostImage } from "../image/host_image.ts";
import { Proxies } from "../network/gateway/proxy.ts";
import { proxyNotices } from "../network/proxy_notice.ts";
import { INSTALL_NFT, loadingMethod } from "../lifecycle/start/start_containers.ts";
import { prepareEngine, testThrowaways } from "./suite.ts";
import { openEngine } from "../engine/select/open.ts";
import { clusterNeeds } from "./cluster_needs.ts";
import { type Finding, isLack, lack, lackFrom, note, ok } from "./finding.ts";
import { probeCluster } from "../engine/cluster/probe.ts";
import { dockerObstacle } from "../provision/docker/support.ts";

async function rootlessNeeds(host: Host): Promise<Finding[]> {
  const name = (await attempt(["id", "-un"])).stdout.trim();
  const hasRange = (readText("/etc/subuid") ?? "").split("\n").some((line) =>
    [name, `${host.uid}`].includes(line.split(":")[0]!)
  );
  const hasTun = (await attempt(["test", "-w", "/dev/net/tun"])).code === 0;
  return [
    !which("newuidmap")
      ? lack("user ids", "newuidmap is not installed", "Install uidmap.")
      : hasRange
      ? ok("user ids", "you have a range in /etc/subuid")
      : lack(
        "user ids",
        "you have no range in /etc/subuid",
        `sudo usermod --add-subuids 200000-265535 --add-subgids 200000-265535 ${name}; podman system migrate`,
      ),
    hasTun ? ok("tun", "/dev/net/tun is open to you") : lack(
      "tun",
      "/dev/net/tun is closed to you, so there is no network",
      "sudo chmod 666 /dev/net/tun",
    ),
  ];
}

function hostImage(host: Host, { remote }: EngineFacts): Finding {
  if (remote) {
    return note(
      "host image",
      "none, since the engine is not on this machine. A default image is built at the first start",
    );
  }
  try {
    checkHostImage(host);
    return ok("host image", "your /usr can serve as the image");
  } catch (error) {
    return lackFrom("host image", error);
  }
}

async function dockerInside(facts: EngineFacts, isolation?: Isolation): Promise<Finding> {
  const obstacle = await dockerObstacle(facts, { isolation });
  return obstacle
    ? note("inner docker", obstacle.message)
    : ok("inner docker", "nothing is known to stand in the way of docker = true");
}

function proxy({ env }: Host): Finding[] {
  try {
    new Proxies(env);
  } catch (error) {
    return [lack("proxy", describeError(error), "Name an HTTP proxy in it, or unset it.")];
  }
  return proxyNotices({ network: { mode: "default" }, envs: {} }, env).map((it) =>
    note("proxy", it)
  );
}

/** By finding: one of selftest's checks from each kind of throwaway, and what its passing shows. */
const TRIALS = {
  sandbox: ["firewall", "a sandbox started behind its firewall, and ran a command"],
  gateway: ["broker", "filter mode started, and a key was used without entering"],
  snapshot: ["workspace-owner", "a snapshot was made"],
} as const;
const TRIED = Object.values(TRIALS).map(([check]) => check);

async function tryEngine(
  host: Host,
  facts: EngineFacts,
  kubernetes: Choice["kubernetes"] = {},
): Promise<Finding[]> {
  await prepareEngine(facts);
  const results = await quietly(() =>
    testThrowaways(host, { runtime: facts.name, kubernetes }, TRIED)
  );
  return Object.entries(TRIALS).map(([id, [check, shown]]) => {
    const { status, detail } = results.find((it) => it.id === check) ?? results[0]!;
    if (status !== "fail") {
      return status === "pass" ? ok(id, shown) : note(id, `not tried: ${detail}`);
    }
    return { id, status: "lack", detail: detail.replace(/\n.*`sandbox doctor`.*/, "") };
  });
}

/** Tried last, and only where plain containers work, so that a failure is known to be gVisor's. */
async function tryGvisor(host: Host, facts: EngineFacts): Promise<Finding[]> {
  try {
    await findRunsc(openEngine(facts), host);
  } catch (error) {
    return [lackFrom("isolation", error)];
  }
  const only = ["kernel", ...TRIED];
  const results = await quietly(() =>
    testThrowaways(host, { runtime: facts.name, kubernetes: {}, isolation: "gvisor" }, only)
  );
  const failure = results.find(({ status }) => status === "fail");
  if (failure) {
    return [
      lack("isolation", failure.detail, 'Use Debian 13\'s runsc, or set isolation = "container".'),
    ];
  }
  const limits =
    "under gVisor, a rootless engine enforces no memory or CPU limit, so one is refused";
  return [
    ok("isolation", "gvisor: those sandboxes also started with a kernel of their own"),
    ...hasCgroups(facts) ? [] : [note("isolation", limits)],
  ];
}

/** For a failure that nothing we know of explains. Another engine is named only if it has worked. */
async function lastResort(host: Host, { name }: EngineFacts): Promise<string> {
  const other = await probe(host, name === "podman" ? "docker" : "podman").catch(
    harmless("an engine that does not answer is not named"),
  );
  return other && !(await tryEngine(host, other)).some(isLack)
    ? `${other.name} works here: put runtime = "${other.name}" in ${host.configDir}/config.toml.`
    : `Put right what that message names. If ${name} runs other containers, it is a bug in sandbox.`;
}

/** The trials decide. What is looked up only explains a failure, since a guess can be wrong. */
async function examineEngine(
  host: Host,
  facts: EngineFacts,
  isolation: Isolation,
): Promise<Finding[]> {
  const [needs, trials] = await Promise.all([engineNeeds(host, facts), tryEngine(host, facts)]);
  const failure = trials.find(isLack);
  if (!failure) {
    return [
      ...needs.map((it): Finding => isLack(it) ? { ...it, status: "note" } : it),
      ...trials,
      ...isolation === "gvisor" ? await tryGvisor(host, facts) : [],
      await dockerInside(facts, isolation),
    ];
  }
  const remedy = needs.find(isLack)?.remedy ?? await lastResort(host, facts);
  return [
    ...needs,
    ...trials.map((it) =>
      !isLack(it)
        ? it
        : it === failure || it.detail !== failure.detail
        ? { ...it, remedy }
        : lack(it.id, "failed in the same way", remedy)
    ),
  ];
}

async function engineNeeds(host: Host, facts: EngineFacts): Promise<Finding[]> {
  const isBuilt = facts.remote ||
    await installedHelper(openEngine(facts)) === "helper-built";
  const method = loadingMethod(facts, host, isBuilt);
  const unenforced = (["memory", "cpus"] as const).filter((key) => !facts.limits[key]);
  const hasInit = traitsOf(facts).bringsInit || which("catatonit") ||
    ["/usr/libexec/podman/catatonit", "/usr/lib/podman/catatonit"].some(stat);
  return [
    ...knownFaults(facts),
    !method
      ? lack("firewall", "there is no nft to load the rules with", INSTALL_NFT)
      : method === "nsenter"
      ? ok("firewall", "rules are loaded with nsenter and nft")
      : ok("firewall", "rules are loaded by a helper container"),
    hasInit
      ? ok("init", "the engine has an init to reap orphans")
      : lack("init", "podman has no init program", "Install catatonit."),
    ...facts.userNetwork ? await rootlessNeeds(host) : [],
    unenforced.length
      ? note(
        "limits",
        `${
          unenforced.map((key) => `resources.${key}`).join(" and ")
        } cannot be enforced, and will be refused`,
        "Boot with cgroup v2, with those controllers delegated to you.",
      )
      : ok("limits", "memory and CPU limits can be enforced"),
    facts.storageDriver === "vfs"
      ? note(
        "storage",
        "the vfs driver copies the whole image for each container",
        'Set driver = "overlay" in the engine\'s storage settings.',
      )
      : ok("storage", facts.storageDriver),
    ...which("ip") || facts.remote
      ? []
      : [lack("ip", "the gateway needs ip, which is not installed", "Install iproute2.")],
    hostImage(host, facts),
  ];
}

/** A pod is tried only once nothing is known to be missing, since each try makes a claim. */
async function examineCluster(host: Host, { kubernetes, isolation }: Choice): Promise<Finding[]> {
  const facts = await probeCluster(host, kubernetes).catch((error: Failure) => error);
  if (facts instanceof Error) return [lackFrom("kubernetes", facts)];
  const needs = [
    ok("kubernetes", `${describeEngine(facts)} answers`),
    ...await clusterNeeds(facts),
    await dockerInside(facts, isolation),
  ];
  if (isolation === "gvisor") needs.push(...await tryGvisor(host, facts));
  if (needs.some(isLack)) return needs;
  const trials = await tryEngine(host, facts, kubernetes);
  return [...needs, ...trials.some(isLack) ? [trials.find(isLack)!] : trials];
}

async function examineEngines(
  host: Host,
  runtime: Exclude<Choice["runtime"], "kubernetes">,
  isolation: Isolation,
): Promise<Finding[]> {
  const names = runtime === "auto" ? ENGINE_NAMES : [runtime];
  const answers = await Promise.all(
    names.map((name) => probe(host, name).catch((error: Failure) => error)),
  );
  const chosen = answers.find((answer): answer is EngineFacts => !(answer instanceof Error));
  const engines = answers.map((answer, index) =>
    answer instanceof Error ? note(names[index]!, answer.message, answer.remedy) : ok(
      answer.name,
      `${describeEngine(answer)} answers${answer === chosen ? ", and will be used" : ""}`,
    )
  );
  return [
    ...engines,
    ...chosen
      ? await examineEngine(host, chosen, isolation)
      : [lack("engine", "no container engine answers", INSTALL_AN_ENGINE)],
  ];
}

export async function examineMachine(host: Host, choice: Choice): Promise<Finding[]> {
  const { runtime, isolation = "container" } = choice;
  return [
    ...await (runtime === "kubernetes"
      ? examineCluster(host, choice)
      : examineEngines(host, runtime, isolation)),
    ...proxy(host),
    which("git")
      ? ok("git", "installed")
      : note("git", "not installed, so there are no snapshots", "Install git."),
  ];
}

/** What this machine has and lacks. Nothing is started. */

import type { Failure } from "../../lib/errors.ts";
import { readText, stat } from "../../lib/files.ts";
import { attempt, which } from "../../lib/process.ts";
import type { Runtime } from "../config/names.ts";
import { ENGINE_NAMES, INSTALL_AN_ENGINE, probe } from "../engine/detect.ts";
import { Engine } from "../engine/engine.ts";
import { describeEngine, type EngineFacts } from "../engine/facts.ts";
import type { Host } from "../host/user.ts";
import { HELPER_IMAGE, helperKind } from "../image/helper.ts";
import { checkHostImage } from "../image/host_image.ts";
import { gatewayObstacle } from "../network/uplink.ts";
import { INSTALL_NFT, loadingMethod } from "../sandbox/boot.ts";

export interface Finding {
  id: string;
  /** A lack keeps sandboxes from running. A note costs a feature, or speed. */
  status: "ok" | "note" | "lack";
  detail: string;
  remedy?: string;
}

const ok = (id: string, detail: string): Finding => ({ id, status: "ok", detail });
const note = (id: string, detail: string, remedy?: string): Finding => ({
  id,
  status: "note",
  detail,
  remedy,
});
const lack = (id: string, detail: string, remedy: string): Finding => ({
  id,
  status: "lack",
  detail,
  remedy,
});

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
      : note(
        "user ids",
        "you have no range in /etc/subuid",
        `sudo usermod --add-subuids 200000-265535 --add-subgids 200000-265535 ${name}`,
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
      "none, since the engine runs in a virtual machine",
      "Name an image or a recipe in sandbox.toml.",
    );
  }
  try {
    checkHostImage(host);
    return ok("host image", "your /usr can serve as the image");
  } catch (error) {
    return note("host image", (error as Failure).message, (error as Failure).remedy);
  }
}

function gateway(facts: EngineFacts): Finding {
  const obstacle = gatewayObstacle(facts);
  if (obstacle) return note("gateway", `no audit or filter mode, and no [secrets]: ${obstacle}`);
  return which("ip")
    ? ok("gateway", "audit and filter mode can be enforced")
    : note("gateway", "no audit or filter mode without ip", "Install iproute2.");
}

async function engineNeeds(host: Host, facts: EngineFacts): Promise<Finding[]> {
  const isBuilt = helperKind(await new Engine(facts).images([HELPER_IMAGE])) === "helper-built";
  const method = loadingMethod(facts, host, isBuilt);
  const unenforced = (["memory", "cpus"] as const).filter((key) => !facts.limits[key]);
  const hasInit = facts.name === "docker" || facts.remote || which("catatonit") ||
    ["/usr/libexec/podman/catatonit", "/usr/lib/podman/catatonit"].some(stat);
  return [
    method
      ? ok(
        "firewall",
        method === "nsenter"
          ? "rules are loaded with nsenter and nft"
          : "rules are loaded by a helper container",
      )
      : lack(
        "firewall",
        "there is no nft to load the rules with",
        facts.remote ? "Run `sandbox net helper install`." : INSTALL_NFT,
      ),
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
    gateway(facts),
    hostImage(host, facts),
  ];
}

export async function examineMachine(host: Host, runtime: Runtime): Promise<Finding[]> {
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
      ? await engineNeeds(host, chosen)
      : [lack("engine", "no container engine answers", INSTALL_AN_ENGINE)],
    which("git")
      ? ok("git", "installed")
      : note("git", "not installed, so there are no snapshots", "Install git."),
  ];
}

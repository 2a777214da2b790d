/** Gathers the facts that a plan needs, and makes the plan. */

import { Failure } from "../../lib/errors.ts";
import { lstat } from "../../lib/files.ts";
import { Git } from "../../lib/git.ts";
import { randomHex } from "../../lib/hash.ts";
import { join } from "../../lib/path.ts";
import { which } from "../../lib/process.ts";
import type { Config } from "../config/model.ts";
import { networkNotices } from "../config/notices.ts";
import { referencedVariable } from "../config/variables.ts";
import { detectEngine } from "../engine/detect.ts";
import { Engine, type ImageInfo } from "../engine/engine.ts";
import type { EngineFacts } from "../engine/facts.ts";
import { type Account, account, phantomAccount } from "../host/account.ts";
import { kernel } from "../host/kernel.ts";
import { hostNetworks } from "../host/networks.ts";
import { type Host, volatileFolder } from "../host/user.ts";
import { type BuiltImage, planBuild } from "../image/built_image.ts";
import { expectedHelper, HELPER_IMAGE, helperContainer, helperKind } from "../image/helper.ts";
import { checkHostImage, hostBinds, hostImageReference } from "../image/host_image.ts";
import {
  chooseAttachment,
  divertedAttachment,
  gatewayObstacle,
  hostsFile,
} from "../network/uplink.ts";
import { planKit } from "../tools/kit.ts";
import { type AskedBind, findGuards } from "../workspace/guards.ts";
import { fixedVariables } from "./environment.ts";
import { isGated, needsGateway } from "./gateway.ts";
import { askedBinds, type Facts, HOSTNAME, type Plan, planMirrors, planSandbox } from "./plan.ts";
import type { StartRequest } from "./request.ts";
import { type MirrorRecord, ownerId, type Sandbox, type Slot } from "./sandbox.ts";

export interface Survey {
  engine: Engine;
  facts: Facts;
  plan: Plan;
  build?: BuiltImage;
  usesHostImage: boolean;
  /** Of the helper image and the host image, those that the engine has. */
  present: ImageInfo[];
  /** The text of /etc/hosts, where the engine writes none. */
  hosts?: string;
  notices: string[];
}

export const ticketPath = (slot: Slot): string => slot.path("start-it-with-sandbox-up");

function chooseAccount(
  { user }: Config,
  engine: EngineFacts,
  host: Host,
): Promise<Account> | Account {
  if (user === "phantom") return phantomAccount(host);
  // Rootless docker knows the user only as the container's root.
  const isRoot = user === "root" || engine.name === "docker" && engine.rootless;
  return isRoot ? account(0, 0) : account(host.uid, host.gid);
}

function noticesFor(config: Config, host: Host, engine: EngineFacts): string[] {
  const { workspace, envs } = config;
  const unset = Object.entries(envs).filter(([, { value, "override-on-enter": isFresh }]) =>
    !isFresh && referencedVariable(value) && host.env[referencedVariable(value)!] === undefined
  );
  return [
    ...unset.map(([name, { value }]) => `${value} is not set here, so the sandbox has no ${name}.`),
    config.user === "phantom" && workspace.mode === "live" &&
    "A phantom user cannot write your files, so the workspace is read-only. With --snapshot it can work.",
    ...networkNotices(config),
    engine.remote && config.image.kind === "host" &&
    "There is no host image when the engine runs in a virtual machine; the helper image stands in.",
  ].filter((notice) => notice !== false);
}

async function trackedNotices(
  asked: readonly AskedBind[],
  mirrors: readonly MirrorRecord[],
): Promise<string[]> {
  const withGit = mirrors.filter(({ target, source, readonly }) =>
    !readonly && asked.find((it) => it.target === target)?.copy?.showsGit &&
    lstat(join(source, ".git")) && which("git")
  );
  const notices = await Promise.all(withGit.map(async ({ source, exclude }) => {
    const args = [
      "ls-files",
      "-z",
      "--cached",
      "--ignored",
      ...exclude.map((pattern) => `--exclude=${pattern}`),
    ];
    const tracked =
      (await new Git(source, ["core.fsmonitor=false", "safe.directory=*"]).attempt(args)).stdout
        .split("\0").slice(0, -1);
    return tracked.length
      ? `${tracked.slice(0, 3).join(", ")}${
        tracked.length > 3 ? " and more" : ""
      }: excluded, but tracked, so git's history still shows it inside, and git there takes it for deleted. --snapshot hides both.`
      : [];
  }));
  return notices.flat();
}

/** With `mayCreate` unset, as for `--dry-run`, nothing on the machine is changed. */
export async function survey(
  { slot, name, resolved }: Pick<StartRequest, "slot" | "name" | "resolved">,
  existing: Sandbox | undefined,
  mayCreate: boolean,
): Promise<Survey> {
  const { config } = resolved;
  const { host } = slot;
  const isSnapshot = config.workspace.mode === "snapshot";
  const runtime = config.runtime === "auto"
    ? existing?.record.engine.name ?? "auto"
    : config.runtime;
  const engine = new Engine(await detectEngine(host, runtime));
  const obstacle = needsGateway(config) && gatewayObstacle(engine.facts);
  if (obstacle) {
    const keys = config.tools.flatMap(({ name }) => resolved.flags.keys?.[name]?.variable ?? []);
    throw new Failure(
      obstacle,
      'Use the network mode "default" or "none", without [secrets].' +
        (keys.length
          ? `\nUnset ${keys.join(" and ")} and log in inside, or pass it in with [envs].`
          : ""),
    );
  }
  const mirrors = planMirrors(config, `ws-${slot.id}-${mayCreate ? randomHex(3) : "copy"}`);
  if (mirrors.length && engine.facts.remote) {
    throw new Failure(
      "a filtered copy cannot be kept in an engine's virtual machine",
      "With --snapshot, the workspace's excludes work there.",
    );
  }
  const [account, attachment, guarded, build] = await Promise.all([
    existing?.record.shape.user === config.user && config.user === "phantom"
      ? existing.record.account
      : chooseAccount(config, engine.facts, host),
    config.network.mode === "none"
      ? undefined
      : isGated(config)
      ? divertedAttachment(engine.facts)
      : chooseAttachment(engine, mayCreate),
    findGuards(config, askedBinds(config), host.home),
    planBuild(resolved),
  ]);
  const hosts = engine.facts.name === "podman" && !engine.facts.remote
    ? hostsFile(HOSTNAME, attachment?.uplink.host)
    : undefined;
  const usesHostImage = config.image.kind === "host" && !engine.facts.remote;
  const targets = [config.workspace, ...config.mounts].map(({ target }) => target);
  if (usesHostImage) {
    checkHostImage(
      host,
      [...isSnapshot ? [config.workspace] : [], ...mirrors].map(({ source }) => source),
      targets,
    );
  }
  const hostImage = usesHostImage ? [await hostImageReference(account, hosts)] : [];
  const present = await engine.images([HELPER_IMAGE, ...hostImage]);
  const named = config.image.kind === "reference" ? config.image.reference : build?.job.reference;
  const facts: Facts = {
    id: slot.id,
    owner: await ownerId(host),
    name,
    engine: engine.facts,
    kernel: await kernel(),
    networks: hostNetworks(),
    account,
    image: {
      image: named ?? hostImage[0] ?? HELPER_IMAGE,
      binds: usesHostImage ? hostBinds() : [],
    },
    helper: helperContainer(expectedHelper(engine.facts, helperKind(present))),
    attachment,
    guarded,
    // A new name each time, so that a volume whose record was lost is never taken for a new one.
    volume: isSnapshot
      ? existing?.record.workspace.volume ?? `ws-${slot.id}-${randomHex(3)}`
      : undefined,
    mirrors,
    kit: config.tools.length
      ? await planKit(config, host, {
        id: slot.id,
        folder: join(volatileFolder(host), `ws-${randomHex(6)}`),
        account,
        usesHostImage,
      })
      : undefined,
    fixedEnv: Object.keys(fixedVariables(config, host)),
    ticket: ticketPath(slot),
  };
  const notices = [
    ...noticesFor(config, host, engine.facts),
    ...guarded.notices,
    ...await trackedNotices(askedBinds(config), mirrors),
  ];
  return {
    engine,
    facts,
    plan: planSandbox(config, facts),
    build,
    usesHostImage,
    present,
    hosts,
    notices,
  };
}

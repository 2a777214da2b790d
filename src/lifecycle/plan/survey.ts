/** Gathers the facts that a plan needs, and makes the plan. */

import { randomHex, sha256 } from "../../../lib/hash.ts";
import { isWithin } from "../../../lib/files.ts";
import { relative } from "node:path";
import type { Config } from "../../config/model.ts";
import { AGENT_HOME } from "../../config/tables/names.ts";
import { layerNotices, networkNotices } from "../../config/resolve/notices.ts";
import { packagesOf } from "../../config/resolve/tools.ts";
import { referencedVariable } from "../../config/schema/variables.ts";
import { detectEngine } from "../../engine/select/detect.ts";
import type { Engine, ImageInfo } from "../../engine/engine.ts";
import type { EngineFacts } from "../../engine/facts.ts";
import { traitsOf } from "../../engine/traits.ts";
import { type Account, account, phantomAccount } from "../../host/account.ts";
import { kernel } from "../../host/kernel.ts";
import { hostNetworks } from "../../host/networks.ts";
import type { Host } from "../../host/user.ts";
import { type BuiltImage, planBuild } from "../../image/built_image.ts";
import { planDefaultImage } from "../../image/default_image.ts";
import { expectedHelper, helperContainer, helperImage, helperKind } from "../../image/helper.ts";
import { checkHostImage, hostBinds, hostImageReference } from "../../image/host_image.ts";
import { chooseAttachment, divertedAttachment, hostsFile } from "../../network/uplink.ts";
import { findFolders } from "../../provision/toolchains/find.ts";
import type { AskedBind } from "../../sandbox/asked_bind.ts";
import { findGuards } from "../../workspace/covers/guards.ts";
import { fixedVariables } from "../../sandbox/variables.ts";
import { exposureNotices } from "../../workspace/covers/exposure.ts";
import { findSubfolder, planGit } from "../../workspace/live_git/plan.ts";
import { isGated } from "../../network/plan.ts";
import { askedBinds, HOSTNAME, type Plan, planMirrors, planSandbox } from "./containers.ts";
import type { Facts } from "./facts.ts";
import type { StartRequest } from "../../sandbox/start_request.ts";
import {
  LABELS,
  ownerId,
  type Sandbox,
  type SandboxRecord,
  type Slot,
} from "../../sandbox/sandbox.ts";
import { permitPath } from "../../sandbox/permit.ts";
import { openEngine } from "../../engine/select/open.ts";
import { programImage } from "../../image/own_program.ts";

export interface Survey {
  engine: Engine;
  facts: Facts;
  plan: Plan;
  asked: AskedBind[];
  gitVolumes: Record<string, string>;
  /** Where the config's `volumes` are mounted. */
  kept: string[];
  /** Set where the workspace's path is only a link to this one. */
  realWorkspace?: string;
  build?: BuiltImage;
  defaultImage?: BuiltImage;
  usesHostImage: boolean;
  /** Of the helper image and the host image, those that the engine has. */
  present: ImageInfo[];
  /** Containers whose record was lost, and which still hold our names. */
  strays: string[];
  /** The text of /etc/hosts, where the engine writes none. */
  hosts?: string;
  notices: string[];
}

/** Above what distributions hand out, and within what a tar header holds. */
const OWN_IDS = { first: 100_000, count: 1_900_000 };

async function chooseAccount(
  { user }: Config,
  engine: EngineFacts,
  { host, id }: Slot,
  before?: SandboxRecord,
): Promise<Account> {
  // A node counts processes by user, so each sandbox there needs one of its own to have a limit.
  if (!traitsOf(engine).sharesFiles && user !== "root") {
    const hash = await sha256(`${id} ${engine.cluster?.installation}`);
    const own = OWN_IDS.first + parseInt(hash.slice(0, 8), 16) % OWN_IDS.count;
    return account(own, own);
  }
  const wasPhantom = before?.shape.user === "phantom" && traitsOf(before.engine).sharesFiles;
  if (user === "phantom" && wasPhantom) return before.account;
  if (user === "phantom") return phantomAccount(host);
  const isRoot = user === "root" || traitsOf(engine).isUserRoot;
  return isRoot ? account(0, 0) : account(host.uid, host.gid);
}

function namedAccount({ uid, gid }: Account, config: Config): Account {
  return { ...account(uid, gid), ...uid !== 0 && config.account };
}

/** One that the config has dropped stays until `down`, with whatever is in it. */
function volumeNames({ volumes }: Config, prefix: string, existing?: Sandbox) {
  const fresh = volumes.map((target, index) => [target, `${prefix}-kept-${index}`]);
  return { ...Object.fromEntries(fresh), ...existing?.record.volumes };
}

/** Only now is it known whose HOME a `~` in a mount's target stands for. */
function withHome(config: Config, { home }: Account): Config {
  const mounts = config.mounts.map(({ isInHome, ...mount }) =>
    isInHome ? { ...mount, target: home + mount.target.slice(AGENT_HOME.length) } : mount
  );
  return { ...config, mounts };
}

function noticesFor(config: Config, host: Host): string[] {
  const { workspace, envs } = config;
  const unset = Object.entries(envs).filter(([, { value, "override-on-enter": isFresh }]) =>
    !isFresh && referencedVariable(value) && host.env[referencedVariable(value)!] === undefined
  );
  return [
    ...unset.map(([name, { value }]) => `${value} is not set here, so the sandbox has no ${name}.`),
    config.user === "phantom" && workspace.mode === "live" &&
    "A phantom user cannot write your files, so the workspace is read-only. With --snapshot it can work.",
    ...networkNotices(config),
  ].filter((notice) => notice !== false);
}

/** With `mayCreate` unset, as for `--dry-run`, nothing on the machine is changed. */
export async function survey(
  { slot, name, resolved, ownerPid }: Pick<StartRequest, "slot" | "name" | "resolved" | "ownerPid">,
  existing: Sandbox | undefined,
  mayCreate: boolean,
): Promise<Survey> {
  const { host } = slot;
  const asWritten = resolved.config;
  const isSnapshot = asWritten.workspace.mode === "snapshot";
  const engine = openEngine(await detectEngine(host, asWritten, existing?.record.engine));
  const ids = await chooseAccount(asWritten, engine.facts, slot, existing?.record);
  const account = namedAccount(ids, asWritten);
  // A snapshot is a volume itself, and must be empty until it is filled.
  const volumes = asWritten.volumes.filter((it) =>
    !isSnapshot || !isWithin(it, asWritten.workspace.target)
  );
  const homed = { ...withHome(asWritten, account), volumes };
  const subfolder = await findSubfolder(homed, host);
  const config = subfolder?.config ?? homed;
  const gvisor = config.isolation === "gvisor"
    ? await (await import("./gvisor.ts")).surveyGvisor(engine, config, host, mayCreate)
    : undefined;
  const far = engine.facts.remote
    ? await (await import("./remote_engine.ts")).surveyRemote(engine, config, account, mayCreate)
    : undefined;
  const asked = askedBinds(config, (far ?? gvisor)?.unshared).map((bind, index) =>
    subfolder && !index ? { ...bind, prefix: subfolder.prefix } : bind
  );
  const prefix = `ws-${slot.id}-${mayCreate ? randomHex(3) : "copy"}`;
  const [attachment, guarded, build] = await Promise.all([
    config.network.mode === "none"
      ? undefined
      : isGated(config)
      ? divertedAttachment(engine.facts)
      : chooseAttachment(await engine.builder(), mayCreate),
    findGuards(config, asked, host.home),
    planBuild(resolved),
  ]);
  const git = await planGit(
    guarded.places,
    prefix,
    !engine.facts.remote,
    existing?.record.gitVolumes,
  );
  const mirrors = planMirrors(config, prefix, (far ?? gvisor)?.unshared).map((it) => ({
    ...it,
    covered: [
      ...it.covered,
      ...[...git.binds.map(({ target }) => target), ...config.volumes]
        .filter((target) => isWithin(target, it.target)).map((target) =>
          relative(it.target, target)
        ),
    ],
  }));
  if (attachment && far) {
    attachment.uplink.aliases = [...attachment.uplink.aliases, ...far.networks];
    attachment.uplink.isPartlyKnown = far.isPartlyKnown;
  }
  // Selftest's throwaways need no more than the helper image has, and should not wait for more.
  const defaultImage = far && config.image.kind === "host" && !ownerPid
    ? await planDefaultImage(engine, packagesOf(config.tools))
    : undefined;
  const hosts = traitsOf(engine.facts).writesHosts
    ? undefined
    : hostsFile(HOSTNAME, attachment?.uplink.host);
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
  const [present, strays] = await Promise.all([
    engine.images([helperImage(engine.facts), ...hostImage]),
    mayCreate && !existing ? engine.labelled("container", `${LABELS.id}=${slot.id}`) : [],
  ]);
  const named = config.image.kind === "reference"
    ? config.image.reference
    : (build ?? defaultImage)?.job.reference;
  const homeVolume = existing?.record.homeVolume ?? `${prefix}-home`;
  const facts: Facts = {
    id: slot.id,
    owner: await ownerId(host),
    name,
    engine: engine.facts,
    runsc: gvisor?.runsc,
    kernel: await kernel(),
    networks: hostNetworks(),
    account,
    image: {
      image: named ?? hostImage[0] ?? helperImage(engine.facts),
      binds: usesHostImage ? hostBinds() : [],
    },
    helper: helperContainer(
      engine.facts,
      expectedHelper(engine.facts, helperKind(engine.facts, present)),
    ),
    attachment,
    guarded,
    // A new name each time, so that a volume whose record was lost is never taken for a new one.
    volume: isSnapshot
      ? existing?.record.workspace.volume ?? `ws-${slot.id}-${randomHex(3)}`
      : undefined,
    gitBinds: git.binds,
    mirrors,
    toolchains: usesHostImage ? findFolders(config, host) : undefined,
    homeVolume,
    temporaryVolumes: traitsOf(engine.facts).keepsStopped
      ? undefined
      : { "/tmp": `${homeVolume}-tmp`, "/var/tmp": `${homeVolume}-var-tmp` },
    program: programImage(engine.facts),
    volumes: volumeNames(config, prefix, existing),
    fixedEnv: Object.keys(fixedVariables(config, host)),
    permit: permitPath(slot, engine.facts),
  };
  const notices = [
    ...layerNotices(resolved.sources),
    ...noticesFor(config, host),
    ...(far ?? gvisor)?.notices ?? [],
    ...subfolder ? [subfolder.notice] : [],
    ...guarded.notices,
    ...await exposureNotices(config, mirrors, asked),
  ];
  return {
    engine,
    facts,
    plan: planSandbox(config, facts),
    asked,
    gitVolumes: git.volumes,
    kept: config.volumes,
    realWorkspace: config.workspace.target === homed.workspace.target
      ? undefined
      : config.workspace.target,
    build,
    defaultImage,
    usesHostImage,
    present,
    strays,
    hosts,
    notices,
  };
}

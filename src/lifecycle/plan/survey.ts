/** Gathers the facts that a plan needs, and makes the plan. */

import { teamAccess } from "./team.ts";
import { randomHex, sha256 } from "../../../lib/hash.ts";
import type { Config } from "../../config/model.ts";
import { AGENT_HOME } from "../../config/tables/names.ts";
import { layerNotices, networkNotices } from "../../config/resolve/notices.ts";
import { packagesOf } from "../../config/resolve/tools.ts";
import { referencedVariable } from "../../config/schema/variables.ts";
import { detectEngine } from "../../engine/select/detect.ts";
import type { ImageInfo } from "../../engine/engine.ts";
import type { EngineFacts } from "../../engine/facts.ts";
import { keepsFileMounts } from "../../engine/seccomp.ts";
import { traitsOf } from "../../engine/traits.ts";
import { type Account, account, phantomAccount } from "../../host/account.ts";
import { kernel } from "../../host/kernel.ts";
import type { Host } from "../../host/user.ts";
import { type BuiltImage, planBuild } from "../../image/built_image.ts";
import { planDefaultImage } from "../../image/default_image.ts";
import { expectedHelper, helperContainer, helperImage, helperKind } from "../../image/helper.ts";
import { checkHostImage, hostBinds, hostImageReference } from "../../image/host_image.ts";
import { hostsFile } from "../../sandbox/container_defaults.ts";
import { fixedVariables } from "../../sandbox/variables.ts";
import { findSubfolder } from "./subfolder.ts";
import { askedBinds } from "../../sandbox/asked_mounts.ts";
import { type Facts, type Plan, planSandbox } from "./containers.ts";
import type { StartRequest } from "../../sandbox/start_request.ts";
import { LABELS, ownerId, type Sandbox, type Slot } from "../../sandbox/sandbox.ts";
import type { SandboxRecord } from "../../sandbox/record.ts";
import { permitPath } from "../../sandbox/permit.ts";
import { openEngine } from "../../engine/select/open.ts";
import { programImage } from "../../image/own_program.ts";
import { stepsFor } from "../features.ts";
import type { Survey } from "../../sandbox/plan_part.ts";
import { isWithin } from "../../../lib/files.ts";
import { join } from "node:path";
import { LAUNCHERS } from "../../config/tables/tool_places.ts";

/** Above what distributions hand out, and within what a tar header holds. */
const OWN_IDS = { first: 100_000, count: 1_900_000 };

async function chooseAccount(
  { user, docker }: Config,
  engine: EngineFacts,
  { host, id }: Slot,
  before?: SandboxRecord,
): Promise<Account> {
  // A node counts processes by user, so each sandbox there needs one of its own to have a limit.
  const isOnNode = !traitsOf(engine).sharesFiles && user !== "root";
  // An inner engine runs as the sandbox's user, and must not be the host's root. It works on copies.
  const wouldBeRoot = docker && user === "host" && host.uid === 0 && !engine.rootless;
  if (isOnNode || wouldBeRoot) {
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

/** Only now is it known whose HOME a `~` in a mount's target stands for. */
function withHome(config: Config, { home }: Account): Config {
  const mounts = config.mounts.map(({ isInHome, ...mount }) =>
    isInHome ? { ...mount, target: home + mount.target.slice(AGENT_HOME.length) } : mount
  );
  return { ...config, mounts };
}

/** A mount there would hide what we keep in step, or show what we leave out. */
function isManaged(path: string, { workspace, mounts }: Config): boolean {
  const gitFolders = [workspace, ...mounts].filter((it) => !it.readonly).map(({ target }) =>
    join(target, ".git")
  );
  return [LAUNCHERS, "/run/covers", "/borrowed", ...gitFolders].some((it) =>
    path !== it && isWithin(path, it)
  );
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

export interface Planned {
  survey: Survey;
  facts: Facts;
  plan: Plan;
  build?: BuiltImage;
  defaultImage?: BuiltImage;
  /** Of the helper image and the host image, those that the engine has. */
  present: ImageInfo[];
  /** Containers whose record was lost, and which still hold our names. */
  strays: string[];
  notices: string[];
}

/** With `mayCreate` unset, as for `--dry-run`, nothing on the machine is changed. */
export async function planAnew(
  { slot, name, resolved, ownerPid }: Pick<StartRequest, "slot" | "name" | "resolved" | "ownerPid">,
  existing: Sandbox | undefined,
  mayCreate: boolean,
): Promise<Planned> {
  const { host } = slot;
  const asWritten = resolved.config;
  const isSnapshot = asWritten.workspace.mode === "snapshot";
  const engine = openEngine(await detectEngine(host, asWritten, existing?.record.engine));
  for (const steps of await stepsFor(undefined, asWritten)) {
    await steps.requireOfEngine?.(engine.facts, asWritten);
  }
  const account = namedAccount(
    await chooseAccount(asWritten, engine.facts, slot, existing?.record),
    asWritten,
  );
  // A snapshot must be empty until it is filled, so nothing is mounted into it that would outlast it.
  const volumes = asWritten.volumes.filter((it) =>
    !isSnapshot || !isWithin(it, asWritten.workspace.target)
  );
  const { managed = [], mounts = [] } = Object.groupBy(
    withHome(asWritten, account).mounts,
    ({ target }) => isManaged(target, asWritten) ? "managed" : "mounts",
  );
  const homed = { ...asWritten, mounts, volumes };
  const subfolder = await findSubfolder(homed, host);
  let config = subfolder?.config ?? homed;
  const gvisor = config.isolation === "gvisor"
    ? await (await import("./gvisor.ts")).surveyGvisor(engine, config, host, mayCreate)
    : undefined;
  const remote = engine.facts.remote
    ? await (await import("./remote_engine.ts")).surveyRemote(
      engine,
      config,
      account,
      host,
      mayCreate,
    )
    : undefined;
  const { unshared: unseen = [], notices = [] } = remote ?? gvisor ?? {};
  const isFrail = !!gvisor || !keepsFileMounts(engine.facts);
  const copies = await Promise.all(
    (await stepsFor(undefined, config)).flatMap((steps) =>
      steps.mustCopy?.(config, unseen, isFrail, slot) ?? []
    ),
  );
  const team = await teamAccess(config, engine.facts, host);
  const unshared = [...unseen, ...copies.flatMap((it) => it.unshared), ...team.unshared];
  if (remote) {
    const isCopy = unshared.some(({ source }) => source === config.workspace.source);
    config = (await import("./own_packages.ts")).withOwnPackages(config, isCopy);
  }
  // Only now, since the sandbox's own packages may need volumes.
  const all = await stepsFor(undefined, config);
  const asked = askedBinds(config, unshared).map((bind, index) =>
    subfolder && !index ? { ...bind, prefix: subfolder.prefix } : bind
  );
  const usesHostImage = config.image.kind === "host" && !engine.facts.remote;
  if (usesHostImage) {
    const copied = [...isSnapshot ? [config.workspace] : [], ...asked.filter(({ copy }) => copy)];
    const targets = [config.workspace, ...config.mounts].map(({ target }) => target);
    checkHostImage(host, copied.map(({ source }) => source), targets);
  }
  const survey: Survey = {
    slot,
    name,
    config,
    engine,
    account,
    existing,
    mayCreate,
    prefix: `ws-${slot.id}-${mayCreate ? randomHex(3) : "copy"}`,
    labels: {
      [LABELS.id]: slot.id,
      [LABELS.owner]: await ownerId(host),
      [LABELS.project]: config.project,
    },
    usesHostImage,
    asked,
    unshared,
    seesState: remote?.seesState ?? !gvisor,
    engineNetworks: remote?.networks,
  };
  const [build, ...parts] = await Promise.all([
    planBuild(resolved),
    ...all.map(async (steps) => await steps.plan?.(survey) ?? {}),
  ]);
  if (subfolder && config.workspace.target !== homed.workspace.target) {
    parts.push({
      links: [{ path: homed.workspace.target, to: config.workspace.target, replaces: "anything" }],
    });
  }
  // Selftest's throwaways need no more than the helper image has, and should not wait for more.
  const defaultImage = remote && config.image.kind === "host" && !ownerPid
    ? await planDefaultImage(engine, packagesOf(config.tools))
    : undefined;
  const hosts = traitsOf(engine.facts).writesHosts
    ? undefined
    : hostsFile(parts.find(({ network }) => network)?.network?.hostAddress);
  const hostImage = usesHostImage ? [await hostImageReference(account, hosts)] : [];
  const [present, strays] = await Promise.all([
    engine.images([helperImage(engine.facts), ...hostImage]),
    mayCreate && !existing ? engine.labelled("container", `${LABELS.id}=${slot.id}`) : [],
  ]);
  const named = config.image.kind === "reference"
    ? config.image.reference
    : (build ?? defaultImage)?.job.reference;
  const facts: Facts = {
    id: slot.id,
    labels: survey.labels,
    name,
    engine: engine.facts,
    runsc: gvisor?.runsc,
    kernel: await kernel(),
    account,
    groups: team.groups,
    isOthers: team.isOthers,
    asked,
    usesHostImage,
    hosts,
    image: {
      image: named ?? hostImage[0] ?? helperImage(engine.facts),
      binds: usesHostImage ? hostBinds() : [],
    },
    helper: helperContainer(
      engine.facts,
      expectedHelper(engine.facts, helperKind(engine.facts, present)),
    ),
    program: programImage(engine.facts),
    fixedEnv: Object.keys(fixedVariables(config, host)),
    permit: permitPath(slot, engine.facts),
    seccomp: engine.facts.seccompProfile && !gvisor ? slot.path("seccomp.json") : undefined,
  };
  return {
    survey,
    facts,
    plan: planSandbox(config, facts, parts),
    build,
    defaultImage,
    present,
    strays,
    notices: [
      ...layerNotices(resolved.sources),
      ...noticesFor(config, host),
      ...notices,
      ...managed.map(({ target }) =>
        `The mount at ${target} is left out, since sandbox manages that folder.`
      ),
      ...team.notices,
      ...copies.flatMap((it) => it.notices),
      ...subfolder ? [subfolder.notice] : [],
      ...parts.flatMap((part) => part.notices ?? []),
    ],
  };
}

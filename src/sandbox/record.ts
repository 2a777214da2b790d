/** `record.json`: what a sandbox was created with, and how far it has come. */

import type { StoredFormat } from "../../lib/stored.ts";
import type { Account } from "../config/model.ts";
import { ENGINE_FACTS } from "../engine/facts.ts";
import { FOREIGN_FORMATS, ISOLATIONS, NETWORK_MODES, RUNTIMES } from "../config/tables/names.ts";
import * as v from "valibot";

const text = v.string();
const maybe = v.optional;
const flag = maybe(v.boolean());

export const TEXTS = v.array(text);
export const TEXT_BY_NAME = v.record(text, text);
const bind = { source: text, target: text, readonly: v.boolean() };
export const BIND = v.object({ ...bind, isVolume: flag });
export const MOUNT = v.object({ ...bind, exclude: TEXTS });
export const LOGIN_SOURCE = v.object({
  tool: text,
  folder: text,
  keychain: maybe(text),
  isMoved: flag,
});

const ASKED_BIND = v.object({
  ...bind,
  /** Set where the sandbox gets a filtered copy. It has a repository unless `.git` is excluded. */
  copy: maybe(v.object({ showsGit: v.boolean(), exclude: maybe(TEXTS) })),
  /** Set for a subfolder of a repository: the way from its top. */
  prefix: maybe(text),
});

/** A mount as the config asks for it. */
export type AskedBind = v.InferOutput<typeof ASKED_BIND>;

const ACCOUNT = v.object({
  folder: text,
  secrets: v.record(text, v.object({ upstream: text })),
  variables: TEXT_BY_NAME,
  settings: v.array(v.object({ path: TEXTS })),
});

const FLAGS = v.object({
  container: maybe(text),
  runtime: maybe(v.picklist(RUNTIMES)),
  isolation: maybe(v.picklist(ISOLATIONS)),
  network: maybe(v.picklist(NETWORK_MODES)),
  snapshot: flag,
  branch: maybe(text),
  gitRemote: flag,
  docker: flag,
  from: maybe(v.picklist(FOREIGN_FORMATS)),
  tools: maybe(TEXTS),
  accounts: maybe(v.record(text, v.custom<Account>((it) => v.is(ACCOUNT, it)))),
  brokered: maybe(TEXTS),
});

const PROMOTION = v.partial(v.object({
  mode: v.picklist(["auto", "review"]),
  name: text,
  email: text,
  branch: text,
  "review-paths": TEXTS,
  "max-size-mb": v.number(),
  "log-size-kb": v.number(),
  "log-detail": v.picklist(["normal", "detailed"]),
}));

const CONTAINER = v.object({
  id: text,
  pid: v.number(),
  monitor: maybe(v.number()),
  joined: maybe(text),
  gofer: maybe(v.number()),
});

/** What holds while the containers run. It is proved again before each command. */
const RUNNING = v.object({
  main: CONTAINER,
  holder: maybe(CONTAINER),
  access: v.object({
    by: v.picklist(["nsenter", "helper"]),
    isLocal: v.boolean(),
    helper: v.object({ image: text, binds: v.array(BIND) }),
  }),
  /** Of each mounted folder, to tell when one has been replaced. */
  inodes: v.array(v.nullable(v.number())),
  /** Whether the start-up commands have all succeeded. */
  isReady: v.boolean(),
  /** Those of `commands.start` that have run. */
  started: maybe(TEXTS),
});

export type Running = v.InferOutput<typeof RUNNING>;

const SLICES = v.record(text, v.unknown());

const RECORD = v.object({
  /** Where its project was last seen, and which project that is. */
  project: text,
  anchor: text,
  name: maybe(text),
  /** The name of the worktree, if `--worktree` made the project. */
  worktree: maybe(text),
  /** For selftest's throwaways: the process that they must not outlive. */
  ownerPid: maybe(v.number()),
  createdAt: text,
  /** How far the container has come. One that is only `planned` is made again from nothing. */
  stage: v.picklist(["planned", "created", "set-up"]),
  /** Why the container is of no more use, as after its project has moved. */
  unusable: maybe(text),

  // The config, for the commands that read none.
  configFiles: TEXTS,
  envFile: maybe(text),
  flags: FLAGS,
  promotion: PROMOTION,
  workspace: v.object({ ...MOUNT.entries, mode: v.picklist(["live", "snapshot"]) }),
  /** What is fixed in the container, in words. A difference from the config is drift. */
  shape: v.record(text, maybe(text)),

  // The plan that was applied.
  engine: ENGINE_FACTS,
  /** Under gVisor. Any container that runs its image, or git on its data, gets this runtime too. */
  runsc: maybe(text),
  account: v.object({
    uid: v.number(),
    gid: v.number(),
    name: text,
    home: text,
    groups: maybe(v.array(v.number())),
  }),
  image: v.object({
    reference: text,
    id: maybe(text),
    hash: maybe(text),
    /** Those that were built into it. */
    agents: maybe(v.array(v.object({ name: text, package: text }))),
  }),
  /** The holder keeps the network namespace. There is none without a network. */
  containers: v.object({ main: text, holder: maybe(text) }),
  /** The mounts that were asked for, and all that the container was created with. */
  askedBinds: v.array(ASKED_BIND),
  binds: v.array(BIND),
  /** The link by which the project has its other path inside. */
  projectLink: maybe(text),
  /** Variables whose values were fixed when the container was created. */
  fixedEnv: TEXTS,

  running: maybe(RUNNING),
  /** The features' own parts, by how long they are kept. */
  slices: v.object({ sandbox: SLICES, container: SLICES, run: SLICES }),
});

export type SandboxRecord = v.InferOutput<typeof RECORD>;

export const RECORD_FORMAT: StoredFormat<SandboxRecord> = {
  version: 2,
  shape: RECORD,
  remedy: "Run `sandbox down` to remove the sandbox. A snapshot's files are kept.",
};

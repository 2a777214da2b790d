/** When a container that is behind its config may still be entered, and with what config. */

import { isWithin } from "../../../lib/files.ts";
import type { Config } from "../../config/model.ts";
import { NETWORK_MODES, type NetworkMode, sizeInBytes } from "../../config/tables/names.ts";
import type { SandboxRecord } from "../../sandbox/record.ts";
import type { ShapeChange } from "./drift.ts";

type Test = (change: ShapeChange, config: Config) => boolean;

const items = (text = ""): string[] => text.split(", ").filter(Boolean);
const keepsAll: Test = ({ before, now }) => items(before).every((it) => items(now).includes(it));
const rises = (order: readonly string[]): Test => ({ before, now }) =>
  order.indexOf(now!) > order.indexOf(before!);
const raises = (amount: (text: string) => number): Test => ({ before, now }) =>
  !now || !!before && amount(now) > amount(before);

/** A new mount inside another may be there to cover something. */
const showsMore: Test = ({ key, before, now }, { workspace, mounts }) => {
  const target = key.replace(/^mount /, "");
  if (before) return before.replace(", read-only", "") === now;
  return ![workspace, ...mounts].some((it) => it.target !== target && isWithin(target, it.target));
};

/** By key, the changes that are known to protect no more than before. Any other might. */
const LOOSENINGS: [RegExp, Test][] = [
  [/^(image|runtime|workspace\.path|commands\.(root|up)|resources\.shm)$/, () => true],
  // A variable that goes, or is no longer the host's, may have held a secret.
  [/^envs\./, ({ before, now }) => !!now && !before?.startsWith("${")],
  [/^docker$/, ({ now }) => !!now],
  [/^mount /, showsMore],
  [
    /^toolchains$/,
    (it, config) => it.before === "none" || it.now === "all" || keepsAll(it, config),
  ],
  [/^network\.ports$/, keepsAll],
  [/^caps$/, (it, config) => !`${it.before}${it.now}`.includes("[") && keepsAll(it, config)],
  [/^network\.mode$/, rises(NETWORK_MODES.toReversed())],
  [/^user$/, rises(["phantom", "host", "root"])],
  [/^resources\.memory$/, raises(sizeInBytes)],
  [/^resources\.cpus$/, raises(Number)],
];

export function mayProtectMore(change: ShapeChange, config: Config): boolean {
  return !LOOSENINGS.some(([key, test]) => key.test(change.key) && test(change, config));
}

/** The config, but for what is fixed in the container. All that can change in it is still applied. */
export function asCreated(
  config: Config,
  { shape, workspace, askedBinds, stage, engine }: SandboxRecord,
): Config {
  const mode = shape["network.mode"] as NetworkMode;
  const mounts = askedBinds.slice(workspace.mode === "live" ? 1 : 0);
  return {
    ...config,
    runtime: engine.name,
    docker: !!shape.docker,
    workspace,
    mounts: mounts.map((it) => ({ ...it, exclude: [] })),
    commands: { ...config.commands, up: stage === "set-up" ? undefined : config.commands.up },
    network: { ...config.network, mode },
    secrets: mode === "none" ? {} : config.secrets,
  };
}

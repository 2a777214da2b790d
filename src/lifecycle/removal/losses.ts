/**
 * The one question that is asked before a sandbox or its container is removed, running or stopped:
 * does it hold anything that the user does not have? What cannot be answered counts as a yes.
 */

import { Failure } from "../../../lib/errors.ts";
import { bullets } from "../../../lib/text.ts";
import type { Engine } from "../../engine/engine.ts";
import { repositoriesInLayer } from "../../inside/layer.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { stopContainers } from "./containers.ts";
import { inDoubt, type Loss, type Removal, type Searches } from "../../sandbox/losses.ts";
import { workInGit } from "./git_search.ts";
import { stepsFor } from "../features.ts";

const MAX_SHOWN = 20;

export function refusal(removal: Removal, losses: Loss[], ways: string): Failure {
  const all = [...new Set(losses.map(({ what }) => what))];
  const more = all.length > MAX_SHOWN ? [`and ${all.length - MAX_SHOWN} more`] : [];
  return new Failure(
    `removing the ${removal} would lose:\n${bullets([...all.slice(0, MAX_SHOWN), ...more])}`,
    [...new Set(losses.flatMap(({ remedy }) => remedy ?? [])), ways].join("\n"),
  );
}

export function waysOut(down: string, discard = "add --discard-pending"): string {
  return `\`${down} --save FILE\` keeps it all as an archive. To give it up, ${discard}.`;
}

export async function waysOutOf(sandbox: Sandbox, removal: Removal): Promise<string> {
  if (!await sandbox.hasProject()) return waysOut(`sandbox down ${sandbox.slot.id}`);
  const rebuild = `run \`${sandbox.command("up --rebuild --discard-pending")}\``;
  return waysOut(sandbox.command("down"), removal === "container" ? rebuild : undefined);
}

/** Brings over what can be, and throws if anything would still be lost. */
export async function refuseLoss(sandbox: Sandbox, removal: Removal): Promise<void> {
  for (const steps of await stepsFor(sandbox)) await steps.beforeLosses?.(sandbox);
  // A refusal should leave the agent at work. But only once it is stopped is the answer final.
  if (!await refuseLossNow(sandbox, removal)) return;
  await stopContainers(sandbox);
  await refuseLossNow(sandbox, removal);
}

/** The same for containers without a record, where no repository can be judged. */
export async function refuseUnrecordedLoss(
  id: string,
  engine: Engine,
  containers: readonly string[],
): Promise<void> {
  const found = await Promise.all(
    containers.map((container) =>
      repositoriesInLayer(engine, container).then(
        (folders) =>
          folders.map((folder) => ({ what: `whatever is new in the repository ${folder}` })),
        inDoubt("work"),
      )
    ),
  );
  if (found.flat().length) throw refusal("sandbox", found.flat(), waysOut(`sandbox down ${id}`));
}

export async function searchesOf(sandbox: Sandbox, removal: Removal): Promise<Searches> {
  const each = await Promise.all(
    (await stepsFor(sandbox)).map(async (steps) => await steps.searches?.(sandbox, removal) ?? {}),
  );
  return {
    ...Object.assign({}, ...each),
    folders: each.flatMap(({ folders = [] }) => folders),
    carried: each.flatMap(({ carried = [] }) => carried),
  };
}

/** Stops nothing. Says whether the sandbox runs, and so may yet add to what was searched. */
export async function refuseLossNow(sandbox: Sandbox, removal: Removal): Promise<boolean> {
  const { engine, slot, record: { containers, stage, binds } } = sandbox;
  const [main] = await engine.containers([containers.main]);
  const isRunning = !!main?.isRunning && !main.isPaused;
  const losses: Loss[] = [];
  for (const steps of await stepsFor(sandbox)) {
    losses.push(...await steps.losses?.(sandbox, removal, isRunning) ?? []);
  }
  try {
    const { folders = [], carried = [], ...rest } = await searchesOf(sandbox, removal);
    // One that is only planned has run nothing yet, or has been through this question.
    const ours = [...carried, ...binds.map(({ target }) => target)];
    const inLayer = main && stage !== "planned"
      ? await repositoriesInLayer(engine, main.id, ours)
      : [];
    folders.unshift(...inLayer.map((it): typeof folders[number] => ["repositories", it]));
    losses.push(
      ...await workInGit(sandbox, { ...rest, folders, carried }, isRunning, inLayer.length > 0),
    );
    if (!losses.length) return !!main?.isRunning && folders.length + carried.length > 0;
  } catch (error) {
    losses.push(...inDoubt("work")(error));
  }
  const back = `Where its project is now, \`sandbox adopt ${slot.id}\` takes the sandbox back.`;
  const told = await sandbox.hasProject()
    ? losses
    : losses.map(({ what }) => ({ what, remedy: back }));
  throw refusal(removal, told, await waysOutOf(sandbox, removal));
}

/** Whatever can still come over does, even if the rest is given up. */
export async function bringOver(sandbox: Sandbox, removal: Removal): Promise<void> {
  for (const steps of await stepsFor(sandbox)) await steps.bringOver?.(sandbox, removal);
}

import { Failure, UsageError } from "../../../lib/errors.ts";
import { relative, resolve as resolvePath } from "node:path";
import { print, printJson } from "../../../lib/report.ts";
import { printableLine, table } from "../../../lib/text.ts";
import { flush } from "../../workspace/sync/flush.ts";
import type { Flushed } from "../../workspace/copy/flushed.ts";
import type { Side } from "../../workspace/copy/end.ts";
import type { Conflict } from "../../workspace/copy/conflict.ts";
import { canAsk, choose } from "../../../lib/ask.ts";
import { again, type Context, openProject } from "../invocation/context.ts";
import type { Handler } from "../invocation/options.ts";

function sidesOf({ host, sandbox, pin }: Conflict): [string, string] {
  return pin ? [host.slice(0, 8), `${sandbox.slice(0, 8)}, here as ${pin}`] : [host, sandbox];
}

function tableOf({ project }: Context, conflicts: Conflict[]): string {
  return table([
    ["PATH", "HOST", "SANDBOX", "WHY"],
    ...conflicts.map((it) => [relative(project.cwd, it.path), ...sidesOf(it), it.reason]),
  ]);
}

function show(context: Context, { conflicts, apart = [] }: Flushed): void {
  if (context.options.json) return printJson({ conflicts, ...apart.length && { apart } });
  if (apart.length) print(`These never cross, and hold no work:\n${tableOf(context, apart)}\n`);
  if (!conflicts.length) return print("There are no conflicts.");
  print(tableOf(context, conflicts));
  print(
    `\nEach side still has its own version. What is in use crosses once it is closed. To settle the rest: ${
      again(context, "conflicts resolve")
    } [--keep host|sandbox] [PATH...]`,
  );
  if (conflicts.some(({ ref }) => ref)) {
    print(
      "For a branch you can also merge the two tips, on either side. The one that loses is kept.",
    );
  }
}

export const list: Handler = async (options) => {
  const context = await openProject(options);
  const sandbox = context.slot.load();
  show(context, sandbox ? await flush(sandbox) : { conflicts: [] });
};

export const resolve: Handler = async (options, named) => {
  const context = await openProject(options);
  const sandbox = context.slot.load();
  let flushed: Flushed = sandbox ? await flush(sandbox) : { conflicts: [] };
  const { conflicts } = flushed;
  const known = conflicts.map(({ path }) => path);
  const pathOf = (name: string) =>
    conflicts.find(({ ref }) =>
      ref && [name, `refs/heads/${name}`, `refs/tags/${name}`].includes(ref)
    )?.path ??
      resolvePath(context.project.cwd, name);
  const paths = named.length ? named.map(pathOf) : known;
  const unknown = paths.find((path) => !known.includes(path));
  if (unknown) throw new UsageError(`${unknown} is not in conflict`);
  if (paths.length && !options.keep && !canAsk()) {
    throw new UsageError("there is no terminal to ask on", "Add --keep host or --keep sandbox.");
  }

  const chosen: Record<Side, string[]> = { host: [], copy: [] };
  for (const conflict of conflicts.filter(({ path }) => paths.includes(path))) {
    const [{ path }, [host, sandbox]] = [conflict, sidesOf(conflict)];
    const keep = options.keep ??
      await choose(`Which ${printableLine(relative(context.project.cwd, path))} should stay?`, [
        ["later", "Decide later"],
        ["host", `Yours (${host})`],
        ["sandbox", `The sandbox's (${sandbox})`],
      ]);
    if (keep !== "later") chosen[keep === "host" ? "host" : "copy"].push(path);
  }
  for (const winner of ["host", "copy"] as const) {
    if (chosen[winner].length) {
      flushed = await flush(sandbox!, { resolve: { paths: chosen[winner], winner } });
    }
  }
  show(context, flushed);
  const stuck = flushed.conflicts.find(({ path }) =>
    chosen.host.includes(path) || chosen.copy.includes(path)
  );
  if (stuck) {
    throw new Failure(
      `${stuck.path} is still not in step: ${stuck.reason}`,
      `Close what has it open, or move or remove it here or in \`${again(context, "shell")}\`.`,
    );
  }
};

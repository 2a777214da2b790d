/** The part of `status` that is about what has not crossed. */

import { describeError } from "../../../lib/errors.ts";
import { warn } from "../../../lib/report.ts";
import { flush } from "./flush.ts";
import { gitWaits } from "./unreviewed.ts";
import type { Conflict } from "../copy/conflict.ts";
import { fromFolder, some } from "../../../lib/wording.ts";
import type { Shown, StatusView } from "../../sandbox/feature.ts";

const MOST_NAMED = 30;

/** Each is null where it could not be found out. */
export async function showSync({ sandbox }: StatusView): Promise<Shown> {
  const flushed = await flush(sandbox).catch((error) => (warn(describeError(error)), null));
  const { refused = [], kept = [] } = flushed?.git ?? {};
  const waiting = gitWaits(sandbox, flushed?.git);
  const [conflicts, apart] = [flushed && flushed.conflicts, flushed && (flushed.apart ?? [])];
  const withReasons = (all: Conflict[]) =>
    some(all.map((it) => `${fromFolder(sandbox.record.project, it.path)} (${it.reason})`));
  const found = conflicts ? `${conflicts.length}: ${withReasons(conflicts)}` : "unknown";
  return {
    json: { conflicts, apart, git: flushed && { waiting, refused, kept } },
    rows: [
      ["Conflicts", conflicts?.length !== 0 && `${found}; see \`${sandbox.command("conflicts")}\``],
      ["Never cross", apart && withReasons(apart)],
      ["Git waits", waiting.join("; ")],
      ["Only inside", some(refused, MOST_NAMED)],
      ["Kept", kept.length > 0 && `${some(kept, MOST_NAMED)}; the agent rewound or deleted these`],
    ],
  };
}

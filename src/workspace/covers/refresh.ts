/** For a command: brings the covers up to date, whether the sandbox runs or not. */

import type { Sandbox } from "../../sandbox/sandbox.ts";
import { ask, isUp } from "../../sandbox/supervisor_client.ts";
import { KEEP } from "./slices.ts";

/** All that ran in it has ended. */
export async function refreshStopped(sandbox: Sandbox): Promise<void> {
  const [{ Survey }, { Store }, { distrustStamps }, { clearMarks, readMarks }] = await Promise.all([
    import("./survey.ts"),
    import("./store/store.ts"),
    import("./new_files.ts"),
    import("./store/marks.ts"),
  ]);
  if (!await sandbox.hasProject()) return;
  using store = await Store.open(sandbox.slot, sandbox.record.project);
  const marks = readMarks(sandbox.slot);
  distrustStamps(store.state);
  await new Survey().update(sandbox, store, {});
  store.save();
  clearMarks(sandbox.slot, marks, false);
}

export async function refresh(sandbox: Sandbox): Promise<void> {
  if (!sandbox.record.askedBinds.length) return;
  try {
    if (sandbox.record.running) return await ask(sandbox.slot, KEEP, {});
  } catch (error) {
    const now = sandbox.slot.load();
    if (now && isUp(now) && await now.isRunning()) throw error;
  }
  await refreshStopped(sandbox);
}

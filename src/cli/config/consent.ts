/** The two things that a start may need the user to agree to: new requests, and a new container. */

import { Failure } from "../../../lib/errors.ts";
import { lstat } from "../../../lib/files.ts";
import { tell } from "../../../lib/report.ts";
import { bullets } from "../../../lib/text.ts";
import { some } from "../../../lib/wording.ts";
import { warnOnce } from "../../sandbox/notices.ts";
import type { Resolved } from "../../config/resolve/mod.ts";
import { Trust } from "../../config/approval/trust.ts";
import { buildRequests } from "../../image/identity.ts";
import { guardRequests } from "../../workspace/covers/requests.ts";
import type { RebuildQuestion, StartRequest } from "../../sandbox/start_request.ts";
import { drift } from "../../lifecycle/plan/drift.ts";
import { canAsk, confirm } from "../../../lib/ask.ts";
import { again, type Context } from "../invocation/context.ts";
import { loadConfig } from "./load.ts";
import { brokeredSecrets } from "../../network/slices.ts";

/** What is asked for depends on the flags, so `trust` must be given the same ones. */
function howToApprove({ flags: { container, snapshot, from }, sources }: Resolved): string {
  const command = [
    "sandbox trust",
    sources.project.origin && `--worktree ${sources.project.origin.worktree}`,
    container && `--container ${container}`,
    snapshot !== undefined && (snapshot ? "--snapshot" : "--live"),
    from && sources.project.formats.join() !== from && `--from ${from}`,
  ].filter(Boolean).join(" ");
  return `Approve it with \`${command}\`, or without a terminal \`${command} --yes\`.`;
}

export async function requireTrust(
  resolved: Resolved,
  extra: readonly string[],
  remedy = howToApprove(resolved),
): Promise<void> {
  const trust = await Trust.open(resolved.sources);
  const pending = trust.pending(resolved, extra);
  if (pending.length) {
    const asks = `asks to:\n${bullets(pending)}`;
    if (!canAsk()) {
      throw new Failure(
        `this project's config is not approved. It ${asks}`,
        remedy,
      );
    }
    tell(`This project's config ${asks}`);
    if (!await confirm("Allow this?")) throw new Failure("not approved, so nothing was started");
  }
  trust.approve(resolved, extra);
}

async function approveRebuild(
  context: Context,
  { changes, running, mayEnter }: RebuildQuestion,
): Promise<boolean> {
  const news = `since the sandbox was created:\n${bullets(changes)}`;
  const ended = running.length ? `\nA new container would end:\n${bullets(running)}` : "";
  const cost = "The workspace and HOME stay; what was installed elsewhere in it is lost.";
  const later = `\`${again(context, "up --rebuild")}\` applies them.`;
  if (mayEnter && running.length) {
    warnOnce(
      context.slot,
      `these have changed: ${some(changes)}. A new container would end the commands that run, ` +
        `so this runs in the sandbox as it is. ${later}`,
    );
    return false;
  }
  if (!canAsk()) {
    throw new Failure(
      `these have changed ${news}${ended}`,
      `Add --rebuild to recreate the container. ${cost}`,
    );
  }
  tell(`These have changed ${news}${ended}\n${cost}`);
  if (await confirm("Recreate the container?")) return true;
  if (!mayEnter) throw new Failure("the sandbox was left as it is, and nothing was run");
  tell(`This runs in the sandbox as it is. ${later}`);
  return false;
}

/** With `checkImage`, as for `up`, an image is rebuilt if a file that it copies has changed. */
export async function startRequest(
  context: Context,
  resolved: Resolved,
  checkImage = false,
): Promise<StartRequest> {
  const { slot, options } = context;
  const isFirst = !lstat(slot.path("record.json"));
  if (isFirst) (await import("./hints.ts")).hintAtOtherConfig(resolved, options);
  if (resolved.sources.image) {
    const { record } = slot.load() ?? {};
    const mayCreate = !record || checkImage || !!options.rebuild ||
      (await drift(record, resolved.config)).length > 0;
    const { completeConfig } = await import("./complete.ts");
    resolved = await completeConfig(context, resolved, requireTrust, mayCreate);
  }
  // The guards of a sandbox that runs, and stays as it is, were compared when it started.
  const isCompared = async () => {
    const record = slot.load()?.record;
    return record?.running && !options.rebuild && !(await drift(record, resolved.config)).length;
  };
  const guards = await guardRequests(resolved, isCompared);
  await requireTrust(resolved, [...await buildRequests(resolved), ...guards]);
  const request: StartRequest = {
    slot,
    name: options.name,
    resolved,
    rebuild: options.rebuild,
    checkImage,
    tool: options.tools?.find((name) => resolved.flags.tools?.includes(name)),
    leavesSnapshot: options.live,
    approveBuild: (requests) => requireTrust(resolved, requests),
    approveRebuild: (question) => approveRebuild(context, question),
    async catchUp() {
      const sandbox = slot.load();
      const { tools = [], brokered = [] } = resolved.flags;
      const isBehind = sandbox?.record.flags.tools?.some((name) => !tools.includes(name)) ||
        brokeredSecrets(sandbox).length > brokered.length;
      if (isBehind) {
        request.resolved = (await startRequest(context, await loadConfig(context))).resolved;
      }
    },
  };
  return request;
}

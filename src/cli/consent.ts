/** The two things that a start may need the user to agree to: new requests, and a new container. */

import { Failure } from "../../lib/errors.ts";
import { tell } from "../../lib/report.ts";
import { bullets } from "../../lib/text.ts";
import type { Resolved } from "../config/resolve.ts";
import { Trust } from "../config/trust.ts";
import { buildRequests } from "../image/identity.ts";
import type { StartRequest } from "../sandbox/request.ts";

import { canAsk, confirm } from "./ask.ts";
import type { Context } from "./context.ts";

export async function requireTrust(
  resolved: Resolved,
  extra: readonly string[],
  remedy = "Approve it with `sandbox trust`, or without a terminal `sandbox trust --yes`.",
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

async function approveRebuild(changes: string[]): Promise<void> {
  const news = `since the sandbox was created:\n${bullets(changes)}`;
  const cost = "The workspace stays; what was installed elsewhere in it is lost.";
  if (!canAsk()) {
    throw new Failure(
      `these have changed ${news}`,
      `Add --rebuild to recreate the container. ${cost}`,
    );
  }
  tell(`These have changed ${news}\n${cost}`);
  if (!await confirm("Recreate the container?")) {
    throw new Failure("the sandbox was left as it is, and nothing was run");
  }
}

export async function startRequest(
  { slot, options }: Context,
  resolved: Resolved,
): Promise<StartRequest> {
  await requireTrust(resolved, await buildRequests(resolved));
  return {
    slot,
    name: options.name,
    resolved,
    rebuild: options.rebuild,
    approveBuild: (requests) => requireTrust(resolved, requests),
    approveRebuild,
  };
}

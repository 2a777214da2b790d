/** What `agent` and `mcp` share: a sandbox, its servers, and the session that records them. */

import { Failure } from "../../../lib/errors.ts";
import { isWithin } from "../../../lib/files.ts";
import { warnOnce } from "../../sandbox/notices.ts";
import { serverRequests } from "../../config/approval/requests.ts";
import type { Resolved } from "../../config/resolve/mod.ts";
import {
  imageServers,
  parseOverride,
  resolveVariables,
  withOverrides,
} from "../../mcp/declared.ts";
import type { Served } from "../../mcp/serve.ts";
import { startTools } from "../../mcp/start.ts";
import { TRAFFIC_LOG } from "../../network/gateway/protocol.ts";
import { endOf } from "../../network/gateway/traffic.ts";
import { afterCommand } from "../../lifecycle/command.ts";
import { needsGateway } from "../../network/plan.ts";
import { land } from "../../workspace/snapshot/landing.ts";
import { reconcile } from "../../lifecycle/start/reconcile.ts";
import type { StartRequest } from "../../sandbox/start_request.ts";
import type { StoredSession } from "../../sessions/record.ts";
import { type About, Session } from "../../sessions/session.ts";
import { takeCheckpoint } from "../workspace/checkpoint.ts";
import { requireTrust } from "../config/consent.ts";
import type { Context } from "../invocation/context.ts";
import { reportDenials } from "../network/log.ts";
import { sessionRoots } from "../config/session_roots.ts";

/** Fails on what can be known before anything starts. */
export function checkServers({ options, host }: Context, { config }: Resolved): void {
  const servers = withOverrides(config.mcp, (options.env ?? []).map(parseOverride));
  for (const [name, { env }] of Object.entries(servers)) resolveVariables(name, env, config, host);
}

/** An image may be a stranger's, and root inside can rewrite its file. */
export function imageRequests(servers: Resolved["config"]["mcp"]): string[] {
  return Object.entries(servers).flatMap(([name, server]) => serverRequests(name, server));
}

/** All of it ends when `stack` is disposed. */
export async function openTools(
  context: Context,
  request: StartRequest,
  about: Pick<About, "kind" | "agent" | "model">,
  stack: AsyncDisposableStack,
  resumed?: StoredSession,
): Promise<Served> {
  const { options, slot } = context;
  const { resolved } = request;
  const whole = {
    ...about,
    project: resolved.config.project,
    anchor: context.project.anchor,
    name: options.name,
    container: resolved.config.container,
  };
  const before = resumed?.record;
  if (before && before.anchor !== whole.anchor) {
    throw new Failure(
      `the session ${before.id} is of another project, which was at this path before`,
      "Resume it where that project is now.",
    );
  }
  const [root] = await sessionRoots(options, resolved);
  const session = stack.use(
    resumed ? Session.resume(resumed, whole) : Session.begin(whole, root!, options.sessionDir),
  );
  const sandbox = await reconcile(request);
  const { config } = request.resolved;
  if (!sandbox.isSnapshot && options.checkpoint !== false) {
    stack.defer(stack.use(await takeCheckpoint(context, sandbox, about.kind)).end);
  }
  const { folder } = session.stored;
  if (sandbox.record.askedBinds.some(({ source }) => isWithin(folder, source))) {
    const place = options.sessionDir ? folder : root;
    warnOnce(slot, `the sandbox can see ${place}, and so this session's files`);
  }
  if (needsGateway(config)) {
    const logged = endOf(slot.path(TRAFFIC_LOG));
    session.followNetwork(slot.path(TRAFFIC_LOG));
    stack.defer(() => reportDenials(context, logged, config.tools));
  }
  if (sandbox.isSnapshot) stack.defer(() => land(sandbox));
  stack.defer(() => afterCommand(sandbox));

  const declared = await imageServers(sandbox, config);
  const remedy = "The image's MCP servers ask for it. Approve it with `sandbox mcp show-merged`, " +
    "or without a terminal `sandbox mcp show-merged --yes`.";
  await requireTrust(resolved, imageRequests(declared), remedy);
  const servers = { ...declared, ...config.mcp };
  const overrides = (options.env ?? []).map(parseOverride);
  const toolbox = await startTools(sandbox, request, { servers, overrides }, session, stack);
  return { toolbox, session };
}

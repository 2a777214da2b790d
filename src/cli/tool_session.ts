/** What `agent` and `mcp` share: a sandbox, its servers, and the session that records them. */

import { isWithin } from "../../lib/files.ts";
import { warn } from "../../lib/report.ts";
import { serverRequests } from "../config/requests.ts";
import type { Resolved } from "../config/resolve.ts";
import { imageServers, parseOverride, resolveVariables, withOverrides } from "../mcp/declared.ts";
import type { Served } from "../mcp/serve.ts";
import { startTools } from "../mcp/start.ts";
import { FILES } from "../network/gateway/protocol.ts";
import { endOf } from "../network/traffic.ts";
import { afterCommand } from "../sandbox/aftercare.ts";
import { needsGateway } from "../sandbox/gateway.ts";
import { ensureReady } from "../sandbox/ready.ts";
import type { StartRequest } from "../sandbox/request.ts";
import type { StoredSession } from "../sessions/record.ts";
import { type About, Session } from "../sessions/session.ts";
import { requireTrust } from "./consent.ts";
import type { Context } from "./context.ts";
import { reportDenials } from "./net_log.ts";
import { sessionRoots } from "./session_roots.ts";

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
  const { config } = resolved;
  const whole = {
    ...about,
    project: config.project,
    name: options.name,
    container: config.container,
  };
  const [root] = await sessionRoots(options, resolved);
  const session = stack.use(
    resumed ? Session.resume(resumed, whole) : Session.begin(whole, root!, options.sessionDir),
  );
  const sandbox = await ensureReady(request);
  const { folder } = session.stored;
  if (sandbox.record.askedBinds.some(({ source }) => isWithin(folder, source))) {
    warn(`the sandbox can see ${folder}, and so this session's files`);
  }
  if (needsGateway(config)) {
    const logged = endOf(slot.path(FILES.log));
    session.followNetwork(slot.path(FILES.log));
    stack.defer(() => reportDenials(context, logged));
  }
  stack.defer(() => afterCommand(sandbox));

  const declared = await imageServers(sandbox, config);
  const remedy = "The image's MCP servers ask for it. Approve it with `sandbox mcp show-merged`, " +
    "or without a terminal `sandbox mcp show-merged --yes`.";
  await requireTrust(resolved, imageRequests(declared), remedy);
  const servers = { ...declared, ...config.mcp };
  const overrides = (options.env ?? []).map(parseOverride);
  const toolbox = await startTools(sandbox, config, { servers, overrides }, session, stack);
  return { toolbox, session };
}

import { stringify } from "smol-toml";
import { Failure, UsageError } from "../../../lib/errors.ts";
import { onInterrupt } from "../../../lib/interrupt.ts";
import { print, printJson, progress } from "../../../lib/report.ts";
import { bullets, count } from "../../../lib/text.ts";
import { Trust } from "../../config/approval/trust.ts";
import { currentHost } from "../../host/user.ts";
import { IMAGE_FILE, imageServers } from "../../mcp/declared.ts";
import { planAdmission, TOKEN_VARIABLE } from "../../mcp/admission.ts";
import { serveStdio } from "../../mcp/serve.ts";
import { reconcile } from "../../lifecycle/start/reconcile.ts";
import type { RebuildQuestion, StartRequest } from "../../sandbox/start_request.ts";
import type { SandboxRecord } from "../../sandbox/record.ts";
import { Slot } from "../../sandbox/sandbox.ts";
import { isUp } from "../../sandbox/supervisor_client.ts";
import { matchSession } from "../../sessions/store.ts";
import { requireTrust, startRequest } from "../config/consent.ts";
import { again, type Context, openProject } from "../invocation/context.ts";
import { loadConfig } from "../config/load.ts";
import type { Handler, Options } from "../invocation/options.ts";
import { sessionRoots } from "../config/session_roots.ts";
import { checkServers, imageRequests, openTools } from "./tool_session.ts";

/** A container that we did not start has none of our protections, so it is never borrowed. */
async function findBorrowed(
  options: Options,
  target: string,
): Promise<Pick<SandboxRecord, "project" | "name">> {
  for (const slot of Slot.all(currentHost())) {
    const record = slot.loadIfReadable()?.record;
    if (record && [slot.id, record.containers.main, record.running?.main.id].includes(target)) {
      return record;
    }
  }
  const session = /^[\w-]+$/.test(target) && matchSession(await sessionRoots(options), target);
  if (session) return session.record;
  throw new Failure(
    `--attach: ${target} is no session, and no container of a sandbox of yours`,
    "`sandbox sessions` and `sandbox status` name them. With no value, it takes this project's.",
  );
}

async function openTarget(options: Options): Promise<Context> {
  const { attach } = options;
  if (attach === undefined) return openProject(options);
  if (options.network || options.rebuild) {
    const flag = options.network ? "--network" : "--rebuild";
    throw new UsageError(`--attach takes a sandbox as it is, so ${flag} cannot be given`);
  }
  const borrowed = attach === true ? undefined : await findBorrowed(options, attach);
  const context = await openProject(
    borrowed ? { ...options, directory: borrowed.project, name: borrowed.name } : options,
  );
  const sandbox = context.slot.load();
  if (sandbox && isUp(sandbox)) return context;
  throw new Failure(
    `--attach: the sandbox of ${context.project.root} is not running`,
    `Start it with \`${again(context, "up")}\`, or leave out --attach.`,
  );
}

async function requestFor(context: Context): Promise<StartRequest> {
  const request = await startRequest(context, await loadConfig(context));
  if (context.options.attach === undefined) return request;
  const approveRebuild = ({ changes }: RebuildQuestion) => {
    const message = `--attach never recreates a sandbox, and these have changed:\n${
      bullets(changes)
    }`;
    throw new Failure(message, `Run \`${again(context, "up")}\` first.`);
  };
  return Object.assign(request, { approveRebuild });
}

export const serve: Handler = async (options) => {
  const { listen, allowHost } = options;
  const admission = listen === undefined
    ? undefined
    : planAdmission(listen, Deno.env.get(TOKEN_VARIABLE), allowHost);
  const context = await openTarget(options);
  if (options.dryRun) {
    return (await import("../lifecycle/dry_run.ts")).printPlan(context, await loadConfig(context));
  }
  const request = await requestFor(context);
  checkServers(context, request.resolved);

  await using stack = new AsyncDisposableStack();
  const http = admission &&
    stack.use(await (await import("../../mcp/http.ts")).HttpServer.listen(admission));
  const served = await openTools(context, request, { kind: "mcp" }, stack);
  const interrupted = Promise.withResolvers<void>();
  using _ = onInterrupt(() => interrupted.resolve());
  const tools = count(served.toolbox.tools.length, "tool");
  progress(`Session ${served.session.id}: serving ${tools} on ${http?.url ?? "stdin and stdout"}`);
  http?.serve(served);
  await (http ? interrupted.promise : serveStdio(served, interrupted.promise));
  served.session.exitCode = 0;
};

export const showMerged: Handler = async (options) => {
  const request = await requestFor(await openTarget(options));
  const { resolved } = request;
  const { config } = resolved;
  const declared = config.image.kind === "host"
    ? {}
    : await imageServers(await reconcile(request), config);
  const mcp = { ...declared, ...config.mcp };
  if (options.json) printJson({ mcp, fromImage: Object.keys(declared) });
  else if (!Object.keys(mcp).length) print("# No servers: the built-in tools are served.");
  else {
    const tables = Object.entries(mcp).map(([name, server]) =>
      `# From ${name in declared ? `${IMAGE_FILE} in the image` : "the config"}\n` +
      stringify({
        mcp: { [name]: Object.keys(server.env).length ? server : { ...server, env: undefined } },
      })
        .trimEnd()
    );
    print(tables.join("\n\n"));
  }
  const asked = imageRequests(declared);
  if (options.yes) (await Trust.open(resolved.sources)).approve(resolved, asked);
  else await requireTrust(resolved, asked, "Approve it with --yes.");
};

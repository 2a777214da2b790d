/** Servers that have an image of their own: getting it, and starting its program. */

import { Failure } from "../../lib/errors.ts";
import { pullRequests } from "../config/approval/images.ts";
import { configRequests } from "../config/approval/requests.ts";
import { resolveConfig } from "../config/resolve/mod.ts";
import { clientOf } from "../engine/services.ts";
import { currentBuild, ensureBuilt, planBuild } from "../image/built_image.ts";
import type { Sink } from "../inside/job.ts";
import type { Sandbox } from "../sandbox/sandbox.ts";
import { pullBeside, starting } from "../provision/services/apply.ts";
import { type AttachedService, startAttached } from "../provision/services/attached.ts";
import type { Variables } from "../sandbox/variables.ts";
import type { StartRequest } from "../sandbox/start_request.ts";
import type { Server } from "./declared.ts";
import { copyInside } from "./inside.ts";

/** Gives the reference of an image that the engine has. A variant's is approved as it is for a sandbox. */
async function ensureImage(
  { resolved: { sources, flags }, approveBuild }: StartRequest,
  sandbox: Sandbox,
  { image, container }: Server,
): Promise<string> {
  const engine = clientOf(sandbox.engine);
  if (image) return (await pullBeside(sandbox, image), image);
  const variant = resolveConfig(sources, { ...flags, container, tools: [] });
  // Such as the variables that its build is given.
  await approveBuild(configRequests(variant));
  const source = variant.config.image;
  if (source.kind === "reference") {
    await pullBeside(sandbox, source.reference, () => approveBuild(pullRequests(variant)));
    return source.reference;
  }
  const build = await planBuild(variant);
  if (!build) {
    throw new Failure(`[containers.${container}] has no image`, "Give it one, or a build.");
  }
  if (!await currentBuild(engine, build)) await approveBuild(build.requests);
  await ensureBuilt(engine, build);
  return build.job.reference;
}

/** Gives the command that starts it in the sandbox, or else how to start it beside the sandbox. */
export function prepareServer(
  request: StartRequest,
  sandbox: Sandbox,
  name: string,
  server: Server,
  variables: Variables,
): Promise<string[] | ((sink: Sink) => Promise<AttachedService>)> {
  const { config } = request.resolved;
  return starting(`the MCP server ${name}`, async () => {
    const image = await ensureImage(request, sandbox, server);
    if (server.inside) return await copyInside(sandbox, config, name, image, server);
    const [entrypoint, ...command] = server.command ?? [undefined, ...server.args ?? []];
    const program = { image, entrypoint, command: command as string[] };
    return (sink: Sink) => startAttached(sandbox, config, program, variables, sink);
  });
}

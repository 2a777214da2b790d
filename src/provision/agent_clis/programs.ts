/** Brings an agent CLI's program into a container that runs, so that none needs a new container. */

import { changedAt, isWithin, lstat } from "../../../lib/files.ts";
import { sha256 } from "../../../lib/hash.ts";
import { basename, join, relative } from "node:path";
import { runPipeline, runStreaming } from "../../../lib/process.ts";
import { describeError } from "../../../lib/errors.ts";
import { debug, progress } from "../../../lib/report.ts";
import type { Tool } from "../../config/model.ts";
import { writableFolders } from "../../config/resolve/mounts.ts";
import { packagesOf } from "../../config/resolve/tools.ts";
import { ensureBuilt, planBuild } from "../../image/built_image.ts";
import { ensureDefaultImage, planDefaultImage } from "../../image/default_image.ts";
import { isSystem } from "../toolchains/find.ts";
import { findInstallation, type Installation } from "./installation.ts";
import { packed } from "./packing.ts";
import { PROGRAMS, programStore, STORED_PROGRAMS } from "../../config/tables/tool_places.ts";
import { AGENT_FILES, AGENTS, type GivenAgent } from "./slices.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import type { StartRequest } from "../../sandbox/start_request.ts";
import { beside, inside } from "../../inside/runner.ts";
import { TOOLCHAIN_FOLDERS } from "../toolchains/slices.ts";
import unpackProgram from "./unpack_program.sh" with { type: "text" };
import packBuiltProgram from "./pack_built_program.sh" with { type: "text" };

export interface Program extends Pick<GivenAgent, "command" | "program"> {
  /** Absent if there is nothing to copy. */
  send?(): Promise<unknown>;
}

function unpacking(sandbox: Sandbox, folder: string, name: string): Promise<string[]> {
  return inside(sandbox, "root").argv(unpackProgram, [folder, `${PROGRAMS}/${name}@`]);
}

/** In /usr, or in a toolchain whose store has this very version. */
function isShownIn(sandbox?: Sandbox): (path: string) => boolean {
  return (path) =>
    isSystem(path) || !!sandbox?.read(TOOLCHAIN_FOLDERS).some(({ paths: [root], source }) => {
      if (!source || !isWithin(path, root!)) return false;
      const file = lstat(path)?.isDirectory && lstat(join(path, "package.json"))
        ? join(path, "package.json")
        : path;
      const [theirs, ours] = [lstat(file), lstat(join(source, relative(root!, file)))];
      return !!theirs && !!ours &&
        (theirs.isDirectory || +theirs.mtime! === +ours.mtime! && theirs.size === ours.size);
    });
}

function installationOf(
  { resolved, slot }: StartRequest,
  tool: Tool,
  sandbox?: Sandbox,
): Promise<Installation> {
  return findInstallation(tool, slot.host, writableFolders(resolved.config), isShownIn(sandbox));
}

/**
 * With the host image, a missing agent is said before a container is asked for or made. That is
 * left to its launcher where it may be inside by other means, or was only run once.
 */
export async function requireInstalled(request: StartRequest, sandbox?: Sandbox): Promise<void> {
  const { config: { tools, envs, mounts }, flags } = request.resolved;
  for (
    const tool of tools.filter(({ name }) => name === request.tool || !flags.tools?.includes(name))
  ) {
    const isMounted = mounts.some(({ target }) => basename(target) === tool.name);
    if (!envs.PATH && !isMounted && !sandbox?.read(AGENT_FILES)[tool.name]) {
      await installationOf(request, tool, sandbox);
    }
  }
}

async function fromHost(sandbox: Sandbox, name: string, found: Installation): Promise<Program> {
  const stamps = found.parts.flatMap(({ source }) => [source, join(source, "package.json")])
    .map((
      path,
    ) => [path, lstat(path)?.isFile ? [lstat(path)!.ino, lstat(path)!.mtime] : changedAt(path)]);
  const program = (await sha256(JSON.stringify([found, stamps]))).slice(0, 12);
  const isStored = sandbox.record.binds.some(({ target }) => target === STORED_PROGRAMS);
  const folder = `${isStored ? STORED_PROGRAMS : PROGRAMS}/${name}@${program}`;
  const command = found.command.map((word) => word.startsWith("/") ? word : join(folder, word));
  const stored = join(programStore(sandbox.slot.host), `${name}@${program}`);
  if (isStored && found.parts.length && !lstat(stored)) {
    await (await import("./store.ts")).storeProgram(found, stored);
  }
  const send = async () => {
    progress(`Copying ${name} into the sandbox`);
    return runStreaming(await unpacking(sandbox, folder, name), packed(found));
  };
  return { command, program, send: found.parts.length && !isStored ? send : undefined };
}

/** The image is built again with the agent in it, and the agent is taken from there. */
function fromBuild({ resolved }: StartRequest, sandbox: Sandbox, tool: Tool): Program {
  const { engine } = sandbox;
  const folder = `${PROGRAMS}/${tool.name}@built`;
  const send = async () => {
    const recipe = await planBuild(resolved);
    // Under a name of its own, so that the container's image stays what it is.
    const image = recipe
      ? { ...recipe, job: { ...recipe.job, reference: `${recipe.job.reference}-agents` } }
      : await planDefaultImage(engine, packagesOf([tool]));
    await (recipe ? ensureBuilt : ensureDefaultImage)(engine, image);
    progress(`Copying ${tool.name} into the sandbox`);
    const root = { image: image.job.reference, binds: [] };
    const from = await beside(sandbox, "imageProbe", { root }).argv(packBuiltProgram, [
      tool.name,
      tool.package!,
    ]);
    await runPipeline(from, await unpacking(sandbox, folder, tool.name));
  };
  return { command: [`${folder}/start`], program: "built", send };
}

/** What should start the tool. With no `command`, that is the image's own. */
export async function programOf(
  request: StartRequest,
  sandbox: Sandbox,
  tool: Tool,
): Promise<Program> {
  const { record } = sandbox;
  const { config } = request.resolved;
  if (sandbox.usesHostImage) {
    // It may only be off this terminal's PATH. If it is missing inside too, its launcher says so.
    const found = await installationOf(request, tool, sandbox).catch((error) =>
      debug(describeError(error))
    );
    const { command, program } = sandbox.read(AGENTS)[tool.name] ?? {};
    return found ? fromHost(sandbox, tool.name, found) : { command, program };
  }
  const isBuilt = config.image.kind === "recipe" ||
    config.image.kind === "host" && record.engine.remote;
  const isIn = record.image.agents?.some(({ name }) => name === tool.name);
  return isBuilt && tool.package && !isIn && !record.ownerPid
    ? fromBuild(request, sandbox, tool)
    : {};
}

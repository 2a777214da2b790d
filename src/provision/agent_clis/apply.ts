/** Gives a running sandbox its agent CLIs: each one's program, launcher and share of the user's set-up. */

import { allSettled } from "../../../lib/promises.ts";
import { loopbackPorts } from "../../config/schema/network_text.ts";
import { lanAccessOf } from "../../network/plan.ts";
import { LIVE_RULES } from "../../network/slices.ts";
import { briefingFor, surroundingsOf } from "../../sandbox/briefing.ts";
import { readKept } from "../../sandbox/conversations_record.ts";
import followProject from "./follow_project.sh" with { type: "text" };
import seedMemory from "./seed_memory.sh" with { type: "text" };
import { describeError, harmless } from "../../../lib/errors.ts";
import { ifReadable, isWithin } from "../../../lib/files.ts";
import { sha256 } from "../../../lib/hash.ts";
import { join } from "node:path";
import { warn } from "../../../lib/report.ts";
import type { Config, Tool } from "../../config/model.ts";
import { type Delivered, writingScript } from "../../inside/delivery.ts";
import { launcherScript } from "./launcher.ts";
import { MANAGED_FOLDERS, managedCopies } from "./managed.ts";
import {
  COPIES,
  folderOnHost,
  LAUNCHERS,
  pathMark,
  PROGRAMS,
  projectSlug,
} from "../../config/tables/tool_places.ts";
import { MEMORY_COPY, planSetup, type Setup } from "./setup.ts";
import { isInMount, type Sandbox } from "../../sandbox/sandbox.ts";
import type { StartRequest } from "../../sandbox/start_request.ts";
import { type Program, programOf } from "./programs.ts";
import { giveSettings } from "./give_settings.ts";
import { inside } from "../../inside/runner.ts";
import { AGENT_FILES, type AgentFiles, AGENTS, HISTORIES } from "./slices.ts";
import { without } from "../../../lib/json.ts";
import type { Start } from "../../sandbox/feature.ts";
import installScript from "./install_files.sh" with { type: "text" };
import relinkScript from "./relink.sh" with { type: "text" };

interface Wanted {
  tool: Tool;
  program: Program;
  setup: Setup;
  launcher: string;
  /** Absent if the user has mounted their folder. */
  managed?: Delivered[];
  hash: string;
}

async function wantedOf(
  request: StartRequest,
  sandbox: Sandbox,
  config: Config,
  tool: Tool,
): Promise<Wanted> {
  const { account: { home }, askedBinds } = sandbox.record;
  // A user who mounts something there has made their own arrangement.
  const isFree = (path: string) =>
    !askedBinds.some(({ target }) => isWithin(join(home, path), target));
  const { slot } = sandbox;
  const lanAccess = lanAccessOf(config, sandbox.read(LIVE_RULES));
  const setup = planSetup(tool, {
    config,
    host: slot.host,
    isFree,
    briefing: briefingFor(config, surroundingsOf(sandbox)),
    openPorts: loopbackPorts(lanAccess),
    wasTrusted: !sandbox.isSnapshot && !!readKept(slot)?.trusting?.includes(tool.name),
  });
  const program = await programOf(request, sandbox, tool);
  const launcher = launcherScript(tool, {
    command: program.command,
    project: config.workspace.target,
    isHostImage: sandbox.usesHostImage,
    isOwnFolder: isFree(tool.folder?.name ?? ""),
  });
  const stamps = setup.files.map(({ path, info }) => [path, info.size, info.mtime, info.mode]);
  const { notes, settings, leftOut } = setup;
  const folder = MANAGED_FOLDERS[tool.name]?.[0];
  const isMounted = askedBinds.some(({ target }) =>
    folder && (isWithin(target, folder) || isWithin(folder, target))
  );
  const managed = isMounted ? undefined : managedCopies(tool.name);
  const hash = await sha256(
    JSON.stringify([launcher, stamps, notes, settings, leftOut, managed]),
  );
  return { tool, program, setup, launcher, managed, hash };
}

/** Whether the tool that is about to be run is in there as the host has it now. */
export async function isCurrent(
  request: StartRequest,
  sandbox: Sandbox,
  tool: Tool,
): Promise<boolean> {
  const { hash } = await wantedOf(request, sandbox, request.resolved.config, tool);
  return sandbox.read(AGENTS)[tool.name]?.setup === hash;
}

/** The path of the agent's folder on the host, and where it is to lead. Hooks often spell it out. */
function folderLink({ record, slot: { host } }: Sandbox, tool: Tool): [string, string] {
  const from = tool.account.folder || folderOnHost(tool, host);
  const isWanted = tool.isSetUp && tool.folder && !isInMount(record, from) &&
    !isWithin(from, record.account.home);
  return isWanted ? [from, join(record.account.home, tool.folder!.name)] : ["", ""];
}

/** What is the agent's own, and yet follows the host or the project. */
async function fitOwnFiles(
  sandbox: Sandbox,
  config: Config,
  { tool, setup }: Wanted,
): Promise<void> {
  const [{ home }, { target }] = [sandbox.record.account, config.workspace];
  if (sandbox.isInMount(join(home, tool.folder?.name ?? "", "."))) return;
  await inside(sandbox).run(followProject, [home, pathMark(tool.name), target, ...tool.history]);
  if (!setup.files.some(({ path }) => path.startsWith(`${MEMORY_COPY}/`))) return;
  const own = join(home, tool.folder!.name, "projects", projectSlug(target), "memory");
  await inside(sandbox).run(seedMemory, [join(COPIES, tool.name, MEMORY_COPY), own]);
}

function installFiles(
  sandbox: Sandbox,
  { tool, tool: { name }, setup, launcher, managed = [] }: Wanted,
): Promise<unknown> {
  const files = setup.files.flatMap(({ from, path, info }) => {
    const data = ifReadable(() => Deno.readFileSync(from));
    return data ? [{ path: `./${path}`, data, isProgram: !!(info.mode! & 0o100) }] : [];
  });
  const notes = setup.notes.map(({ path, text }) => ({
    path: `./${path}`,
    data: text,
    isAdded: true,
  }));
  const input = writingScript([...files, ...notes, ...managed, {
    path: `${LAUNCHERS}/.${name}`,
    data: launcher,
    isProgram: true,
  }]);
  const stale = sandbox.read(AGENTS)[name]?.managed ?? [];
  const gone = stale.filter((path) => !managed.some((it) => it.path === path));
  return inside(sandbox, "root").run(installScript, [
    name,
    COPIES,
    LAUNCHERS,
    ...folderLink(sandbox, tool),
    ...gone,
  ], { input });
}

async function relink(
  sandbox: Sandbox,
  name: string,
  before: readonly string[],
  now: readonly string[],
): Promise<void> {
  const changes = [
    ...before.filter((path) => !now.includes(path)).map((path) => `-${path}`),
    ...now.map((path) => `+${path}`),
  ];
  if (!changes.length) return;
  await inside(sandbox).run(relinkScript, [
    sandbox.record.account.home,
    join(COPIES, name),
    ...changes,
  ]);
}

async function give(start: Start, wanted: Wanted): Promise<void> {
  const { sandbox } = start;
  const { tool: { name, isSetUp }, program: { command, program, send }, setup, hash } = wanted;
  const before = sandbox.read(AGENT_FILES)[name];
  const { copies } = setup;
  await allSettled([
    program !== sandbox.read(AGENTS)[name]?.program && send?.(),
    installFiles(sandbox, wanted),
  ]);
  await relink(sandbox, name, before?.copies ?? [], copies);
  await fitOwnFiles(sandbox, start.config, wanted).catch(
    harmless("the agent then starts without them"),
  );
  // After the files, since a hook comes only if its script is there.
  let hasSettings = true;
  const { settings, leftOut, unguarded } = await giveSettings(
    start,
    setup.settings,
    before?.settings ?? {},
  ).catch((error) => {
    // Without them it would take its work to the usual provider.
    hasSettings = !wanted.tool.account.settings.length;
    if (!hasSettings && start.request.tool === name) throw error;
    warn(`${name} lacks your settings: ${describeError(error)}`);
    return { settings: before?.settings ?? {}, leftOut: [], unguarded: [] };
  });
  const managed = wanted.managed?.map(({ path }) => path);
  const given = {
    command,
    program,
    setup: hasSettings ? hash : "",
    managed,
    isSetUp,
    leftOut: [...setup.leftOut, ...leftOut],
    unguarded: [...setup.unguarded, ...unguarded],
  };
  sandbox.set(AGENTS, { ...sandbox.read(AGENTS), [name]: given });
  sandbox.set(AGENT_FILES, { ...sandbox.read(AGENT_FILES), [name]: { settings, copies } });
}

async function takeBack(start: Start, name: string, given: AgentFiles): Promise<void> {
  const { sandbox } = start;
  const plans = Object.keys(given.settings).map((path) => ({
    path,
    shown: "",
    settings: [],
    defaults: {},
  }));
  await giveSettings(start, plans, given.settings);
  await relink(sandbox, name, given.copies, []);
  const paths = [LAUNCHERS, COPIES, PROGRAMS].map((folder) => join(folder, name));
  await inside(sandbox, "root").run('rm -rf "$1" "$2" "$3"@*', paths);
  sandbox.set(AGENTS, without(sandbox.read(AGENTS), name));
  sandbox.set(AGENT_FILES, without(sandbox.read(AGENT_FILES), name));
}

export async function giveAgents(start: Start): Promise<void> {
  const { sandbox, config, request } = start;
  for (const [name, given] of Object.entries(sandbox.read(AGENT_FILES))) {
    if (!config.tools.some((it) => it.name === name)) await takeBack(start, name, given);
  }
  for (const tool of config.tools) {
    const wanted = await wantedOf(request, sandbox, config, tool);
    if (sandbox.read(AGENTS)[tool.name]?.setup !== wanted.hash) await give(start, wanted);
  }
  sandbox.write(HISTORIES, [
    ...new Set([
      ...sandbox.read(HISTORIES),
      ...config.tools.flatMap((it) => [...it.history, pathMark(it.name)]),
    ]),
  ]);
}

/** All that a sandbox is given for its `tools`: planned as data, and then laid out on the host. */

import { Failure } from "../../lib/errors.ts";
import { isWithin, list, lstat, makePrivateFolder, remove } from "../../lib/files.ts";
import { join } from "../../lib/path.ts";
import type { Config } from "../config/model.ts";
import type { ToolName } from "../config/names.ts";
import { TOOLS } from "../config/tools.ts";
import type { Bind } from "../engine/container.ts";
import type { Account } from "../host/account.ts";
import type { Host } from "../host/user.ts";
import { findInstallation } from "./installation.ts";
import { copyInstructions } from "./instructions.ts";
import { LAUNCHERS, launcherScript, TOOLS_ROOT } from "./launcher.ts";
import { folderOnHost, loginOnHost } from "./login.ts";

export interface Kit {
  /** A private folder of the host, in memory where that can be, for the files that we write. */
  folder: string;
  /** By tool: what starts the user's installation, or null for the image's own. */
  commands: Partial<Record<ToolName, string[] | null>>;
  installed: Bind[];
  /** Each tool's own folder. */
  volumes: Bind[];
  /** Copies in `folder`, each with the file or folder of the user's that it is made from. */
  copies: (Bind & { from: string; isFolder?: boolean; loginOf?: ToolName })[];
}

export interface KitFacts {
  id: string;
  folder: string;
  account: Account;
  usesHostImage: boolean;
}

function writableFolders({ project, workspace, mounts }: Config): string[] {
  return [project, ...[workspace, ...mounts].filter((it) => !it.readonly).map((it) => it.source)];
}

export async function planKit(config: Config, host: Host, facts: KitFacts): Promise<Kit> {
  const { id, folder, account: { home }, usesHostImage } = facts;
  const kit: Kit = { folder, commands: {}, installed: [], volumes: [], copies: [] };
  for (const { name, instructions } of config.tools) {
    const found = usesHostImage
      ? await findInstallation(name, host, writableFolders(config), TOOLS_ROOT)
      : undefined;
    kit.commands[name] = found?.command ?? null;
    kit.installed.push(...found?.binds ?? []);
    const own = join(home, TOOLS[name].folder.name);
    // A user who mounts something there has made their own arrangement.
    const targets = [config.workspace, ...config.mounts].map(({ target }) => target);
    if (targets.some((target) => isWithin(target, own) || isWithin(own, target))) continue;
    kit.volumes.push({ source: `ws-${id}-${name}`, target: own, readonly: false, isVolume: true });
    const copy = (path: string) => {
      const [outside, inside] = path.startsWith("~/")
        ? [host.home, home]
        : [folderOnHost(name, host), own];
      const rest = path.replace(/^~\/|\/$/g, "");
      const source = join(folder, `${name}-${kit.copies.length}`);
      const places = { from: join(outside, rest), source, target: join(inside, rest) };
      return { ...places, readonly: true, isFolder: path.endsWith("/") };
    };
    // Mounted whether or not a key is set just now, so that setting one needs no new container.
    if (loginOnHost(name, host)) kit.copies.push({ ...copy(TOOLS[name].login!), loginOf: name });
    for (const path of instructions ? TOOLS[name].instructions : []) kit.copies.push(copy(path));
  }
  return kit;
}

/** An installation that cannot be found just now may only be off this terminal's PATH. */
export async function hasKitChanged(kit: Kit, config: Config, host: Host): Promise<boolean> {
  const changes = await Promise.all(config.tools.map(async ({ name }) => {
    const now = kit.commands[name] &&
      await findInstallation(name, host, writableFolders(config), TOOLS_ROOT).catch(() => {});
    const isMoved = now &&
      now.binds.some(({ source }) => !kit.installed.some((it) => it.source === source));
    return isMoved || loginOnHost(name, host) && !kit.copies.some((it) => it.loginOf === name) &&
        kit.volumes.some(({ source }) => source.endsWith(`-${name}`));
  }));
  return changes.some(Boolean);
}

export function kitBinds({ folder, installed, volumes, copies }: Kit): Bind[] {
  const launchers = { source: join(folder, "bin"), target: LAUNCHERS, readonly: true };
  const plain = copies.map(({ source, target }) => ({ source, target, readonly: true }));
  return [launchers, ...installed, ...volumes, ...plain];
}

/** Before each start. A login's copy begins empty. */
export function layOut(kit: Kit, config: Config, host: Host): void {
  const { folder, commands, copies } = kit;
  makePrivateFolder(folder);
  const { isDirectory, uid, mode } = lstat(folder)!;
  if (!isDirectory || uid !== host.uid || mode! & 0o077) {
    throw new Failure(`${folder} is not a private folder of yours`, "Add --rebuild.");
  }
  list(folder).forEach((name) => remove(join(folder, name)));
  const make = (path: string, mode: number, text?: string) => {
    if (text === undefined) Deno.mkdirSync(path);
    else Deno.writeTextFileSync(path, text);
    Deno.chmodSync(path, mode);
  };
  const launchers = join(folder, "bin");
  make(launchers, 0o755);
  for (const [name, command] of Object.entries(commands)) {
    make(join(launchers, name), 0o755, launcherScript(name as ToolName, command ?? undefined));
  }
  for (const { source, from, isFolder, loginOf } of copies) {
    make(source, isFolder ? 0o755 : 0o644, isFolder ? undefined : loginOf ? "{}" : "");
    if (!loginOf) copyInstructions(from, source, writableFolders(config));
  }
}

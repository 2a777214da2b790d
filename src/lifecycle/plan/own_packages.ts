/** On another system, what one side has installed does not run on the other, so each has its own. */

import { ifReadable, isWithin, lstat, walk } from "../../../lib/files.ts";
import { join, relative } from "node:path";
import type { Config } from "../../config/model.ts";
import { INSTALLED, INSTALLED_PATTERNS, isRemade } from "../../config/tables/remade.ts";

const MAX_ENTRIES = 50_000;
const MAX_FOLDERS = 100;

/** From the project's top, the outermost first. */
function installFolders(source: string): string[] {
  const found = new Set<string>();
  walk(source, MAX_ENTRIES, ({ name, isDirectory }, folder) => {
    const path = INSTALLED.has(name) && join(folder, INSTALLED.get(name)!);
    if (path && !ifReadable(() => lstat(path))?.isSymlink) found.add(relative(source, path));
    return isDirectory && name[0] !== "." && !isRemade(name) && !/^(fixtures|vendor)$/.test(name);
  });
  return [...found].sort((a, b) => a.split("/").length - b.split("/").length).slice(0, MAX_FOLDERS);
}

/** A copy leaves them out. In a shared folder, a volume lies over each. */
export function withOwnPackages(config: Config, isCopy: boolean): Config {
  const { workspace, workspace: { source, target, exclude }, mounts, volumes } = config;
  if (workspace.mode !== "live" || workspace.readonly || config.user === "phantom") return config;
  if (isCopy || exclude.length) {
    return { ...config, workspace: { ...workspace, exclude: [...INSTALLED_PATTERNS, ...exclude] } };
  }
  const taken = [...mounts.map((it) => it.target).filter((it) => isWithin(it, target)), ...volumes];
  const own = installFolders(source).map((it) => join(target, it))
    .filter((path) => !taken.some((it) => isWithin(path, it)));
  return { ...config, volumes: [...volumes, ...own] };
}

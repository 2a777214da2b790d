/** PATH, and the variables by which the host's toolchains work inside and install into HOME. */

import { isWithin } from "../../../lib/files.ts";
import { join } from "node:path";
import { shellQuote } from "../../../lib/text.ts";
import type { Host } from "../../host/user.ts";
import { inUse, isSystem, namesOf, pathOf, rootOf, type ToolchainFolder } from "./find.ts";
import { INSTALL_FOLDERS, TOOLCHAINS } from "./table.ts";

export interface ToolchainLayout {
  home: string;
  /** Absent where the sandbox is to learn nothing of the user's PATH. */
  folders?: readonly ToolchainFolder[];
  /** The project's path on the host, if that leads to it inside too. */
  project?: string;
}

const SYSTEM_PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin".split(":");

const exporting = (name: string, value: string): string => `export ${name}=${shellQuote(value)}`;

/** For root the two homes are one path, and a toolchain may lie where its installs would go. */
function installs({ home, folders = [] }: ToolchainLayout): { lines: string[]; bins: string[] } {
  const mounted = folders.flatMap(({ paths }) => paths);
  const each = Object.entries(INSTALL_FOLDERS).map(([name, variables]) => {
    const isTaken = mounted.some((path) => isWithin(path, join(home, name)));
    const folder = join(home, isTaken ? ".installed" : "", name);
    // npm alone would install beside its own program.
    const lines = Object.entries(variables).filter(([it]) => isTaken || it === "NPM_CONFIG_PREFIX")
      .map(([variable, rest]) => exporting(variable, join(folder, rest)));
    return { lines, bin: join(folder, "bin") };
  });
  return { lines: each.flatMap(({ lines }) => lines), bins: each.map(({ bin }) => bin) };
}

/** In the host's order, the folders on its PATH that are there inside. */
function shownPath(
  { folders, project }: ToolchainLayout,
  used: ToolchainFolder[],
  host: Host,
): string[] {
  const shown = [...used.flatMap(({ paths }) => paths), ...project ? [project] : []];
  const isShown = (path: string) => isSystem(path) || shown.some((it) => isWithin(path, it));
  return (folders ? pathOf(host) : []).filter(({ real }) => isShown(real))
    .map(({ path, real }) => isShown(path) ? path : real);
}

/** Shell text for a command in the host image. */
export function toolchainPreamble(layout: ToolchainLayout, host: Host): string[] {
  const used = inUse(layout.folders ?? [], host);
  const { lines, bins } = installs(layout);
  const path = [...new Set([...bins, ...shownPath(layout, used, host)])];
  const isInside = (value: string) =>
    !value.includes("/") || isSystem(value) ||
    used.some(({ paths }) => paths.some((it) => isWithin(value, it)));
  const own = namesOf(used).flatMap((name) => {
    const { passed = [], preamble } = TOOLCHAINS[name];
    const folders = used.filter((it) => it.name === name);
    return [
      ...folders.filter((it) => rootOf(it)!.isTold).slice(0, 1)
        .map((it) => exporting(rootOf(it)!.variable!, it.paths.at(-1)!)),
      ...passed.filter((it) => host.env[it] && isInside(host.env[it]))
        .map((it) => exporting(it, host.env[it]!)),
      ...preamble ? [`root=${shellQuote(folders[0]!.paths.at(-1)!)}; ${preamble}; unset root`] : [],
    ];
  });
  return [
    ...lines,
    ...own,
    `export PATH=${shellQuote([...new Set([...path, ...SYSTEM_PATH])].join(":"))}`,
  ];
}

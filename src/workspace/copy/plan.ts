/** Which mounts become filtered copies. No I/O here. */

import type { Link } from "../../sandbox/plan_part.ts";
import type { Config, Mount } from "../../config/model.ts";
import { askedMounts, type Unshared } from "../../sandbox/asked_mounts.ts";
import { isWithin } from "../../../lib/files.ts";
import { basename, dirname, join, relative } from "node:path";
import type { MirrorRecord } from "./slices.ts";

export interface PlannedMirror extends MirrorRecord {
  /** For a lone file: the link at its place, to where it is in the copy. */
  link?: Link;
}

/** A volume is always a folder, so this is a copy of the file's folder with all else left out. */
function loneFile({ source, target }: Mount, volume: string, index: number): PlannedMirror {
  const [name, folder] = [basename(source), `/opt/mounts/${index}`];
  return {
    source: dirname(source),
    target: folder,
    readonly: true,
    exclude: ["/*", `!/${name.replace(/[\\*[\]]| $/g, "\\$&").replaceAll("?", "[?]")}`],
    volume,
    covered: [],
    link: { path: target, to: join(folder, name), replaces: "file" },
  };
}

/** A copy is made anew with each container, so that it never holds what is excluded by now. */
export function planMirrors(
  config: Config,
  prefix: string,
  unshared: readonly Unshared[] = [],
): PlannedMirror[] {
  const all = askedMounts(config);
  const find = (mount: Mount) => unshared.find(({ source }) => source === mount.source);
  return all.filter((it) => it.exclude.length || find(it)).map((mount, index) => {
    const volume = `${prefix}-${index}`;
    if (find(mount)?.isFile) return loneFile(mount, volume, index);
    const within = all.filter((it) => it !== mount && isWithin(it.target, mount.target));
    return { ...mount, volume, covered: within.map((it) => relative(mount.target, it.target)) };
  });
}

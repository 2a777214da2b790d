import { ancestry, isWithin } from "./files.ts";

export interface MountEntry {
  id: string;
  /** The id of the mount that it was made on. */
  parent: string;
  /** The path, within its own filesystem, of what is mounted. */
  root: string;
  point: string;
  options: string[];
  type: string;
}

const unescape = (field = ""): string =>
  field.replace(/\\([0-7]{3})/g, (_, code) => String.fromCharCode(parseInt(code, 8)));

/** Reads the text of `/proc/PID/mountinfo`. */
export function parseMountinfo(text: string): MountEntry[] {
  return text.split("\n").filter((line) => line.includes(" - ")).map((line) => {
    const fields = line.split(" ");
    return {
      id: fields[0]!,
      parent: fields[1]!,
      root: unescape(fields[3]),
      point: unescape(fields[4]),
      options: fields[5]?.split(",") ?? [],
      type: fields[fields.indexOf("-", 6) + 1] ?? "",
    };
  });
}

/** The table goes on listing a mount after another has been laid over a folder above it. */
export function withoutHidden(table: readonly MountEntry[]): MountEntry[] {
  const byId = new Map(table.map((it) => [it.id, it]));
  const taken = new Set(
    table.filter((it) => it.id !== it.parent).map((it) => it.parent + it.point),
  );
  const isHidden = (it: MountEntry): boolean => {
    const parent = it.id !== it.parent && byId.get(it.parent);
    return !!parent &&
      (ancestry(it.point).slice(1).some((above) => taken.has(it.parent + above)) ||
        isHidden(parent));
  };
  return table.filter((it) => !isHidden(it));
}

/** The mount that `path` lies on: the deepest above it, and of those at one point the last. */
export function deepestAbove<T>(
  path: string,
  mounts: readonly T[],
  pointOf: (mount: T) => string,
): T | undefined {
  return mounts.filter((it) => isWithin(path, pointOf(it)))
    .sort((a, b) => pointOf(a).length - pointOf(b).length).at(-1);
}

import { isWithin } from "./files.ts";

export interface MountEntry {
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
      root: unescape(fields[3]),
      point: unescape(fields[4]),
      options: fields[5]?.split(",") ?? [],
      type: fields[fields.indexOf("-", 6) + 1] ?? "",
    };
  });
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

/** Decides, path by path, what of a toolchain's folder is a program and what stays out. */

import { isWithin, realPath } from "../../../lib/files.ts";
import { matchesName } from "../../../lib/glob.ts";
import { join } from "node:path";
import type { Root } from "./table.ts";

/** Settings that hold tokens, and records of what the user typed, wherever they lie. */
const PRIVATE = new RegExp(
  `^(${
    String
      .raw`\.?npmrc.* \.yarnrc.* \.?bunfig\.toml \.?pip\.conf \.pypirc uv\.toml \.?(conda|mamba)rc
    \.?netrc \.git-credentials \.?credentials(\.(toml|json|ya?ml))? auth\.(toml|json) \.env(\..*|rc)?
    \..*hist(ory)? id_(rsa|ecdsa|ed25519) direct_url\.json pipx_metadata\.json uv-receipt\.toml
    (pre|post)(de)?activate settings(-security)?\.xml gradle\.properties`.split(/\s+/).join("|")
  })$`,
);
const PRIVATE_FOLDER = /^\.(git|ssh|gnupg|aws|config|docker|kube|cache)$/;

export type FileChoice = "take" | "empty" | "leave";

/** `steps` is the path from the root, and `above` the folder that it is in. */
export type Selection = (
  steps: readonly string[],
  info: Deno.FileInfo,
  above: Deno.FileInfo,
) => FileChoice;

function matcher(patterns: readonly string[] = []) {
  const all = patterns.map((it) => it.split("/"));
  const agree = (pattern: string[], steps: readonly string[]) =>
    pattern.every((it, at) =>
      at >= steps.length || it === steps[at] || it === "*" || matchesName(it, steps[at]!)
    );
  return {
    is: (steps: readonly string[]) =>
      all.some((it) => it.length === steps.length && agree(it, steps)),
    /** Whether the path lies in one, or with `orAbove` may lead to one. */
    covers: (steps: readonly string[], orAbove: boolean) =>
      all.some((it) => (orAbove || it.length <= steps.length) && agree(it, steps)),
  };
}

export function selectionOf(root: Root, demanded: readonly string[]): Selection {
  const [parts, without, emptied, onDemand] = [
    root.parts,
    root.without,
    root.emptied,
    root.onDemand ? [root.onDemand] : [],
  ].map(matcher);
  const depth = Math.max(...root.parts.map((it) => it.split("/").length));
  return (steps, info, above) => {
    const name = steps.at(-1)!;
    // A link shows nothing by itself, and version managers choose among versions by them.
    if (info.isSymlink) return PRIVATE.test(name) ? "leave" : "take";
    if (steps.length <= depth && !parts!.covers(steps, info.isDirectory)) return "leave";
    if (without!.is(steps)) return "leave";
    if (info.isDirectory) {
      const isUnasked = onDemand!.is(steps) && !demanded.includes(steps.join("/"));
      return isUnasked || PRIVATE_FOLDER.test(name) ? "leave" : "take";
    }
    if (emptied!.is(steps)) return "empty";
    if (!info.isFile || PRIVATE.test(name)) return "leave";
    if (info.mode! & 0o100) return "take";
    // Someone has closed this one file to others. And a folder of commands needs nothing else.
    const isClosed = !(info.mode! & 0o044) && above.mode! & 0o044;
    return isClosed || steps.length === 2 && steps[0] === "bin" && !name.endsWith(".json")
      ? "leave"
      : "take";
  };
}

/** For a folder that holds the user's own scripts too. `roots` are the toolchains' real folders. */
export function selectionOfPrograms(
  folder: string,
  programs: readonly string[],
  roots: readonly string[],
): Selection {
  return ([name], { isSymlink, isFile }) =>
    (isSymlink
        ? roots.some((root) => isWithin(realPath(join(folder, name!)), root))
        : isFile && programs.includes(name!))
      ? "take"
      : "leave";
}

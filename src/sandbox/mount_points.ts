import { lstat, realPath, stat } from "../../lib/files.ts";
import { deepestAbove } from "../../lib/mountinfo.ts";
import { dirname, join, relative } from "node:path";
import { progress } from "../../lib/report.ts";
import type { Bind } from "../engine/container.ts";
import type { Guarded } from "../workspace/covers/guards.ts";

/**
 * Makes what a mount cannot do without, and says so: missing sources, and mount points inside other
 * mounts, which the engine would give to root. A start changes nothing else among the user's files.
 */
export function prepareMounts(
  { binds, folders }: Guarded,
  copies: readonly Bind[] = [],
  volumes: readonly string[] = [],
): void {
  const make = (path: string, why: string, like?: Bind) => {
    if (lstat(path) || realPath(path) !== path) return;
    const isFile = like && !stat(like.source)?.isDirectory;
    Deno.mkdirSync(isFile ? dirname(path) : path, { recursive: true });
    if (isFile) Deno.openSync(path, { write: true, createNew: true }).close();
    progress(`Made the empty ${isFile ? "file" : "folder"} ${path}, ${why}`);
  };
  for (const { source, target } of [...binds, ...copies]) make(source, `to mount at ${target}`);
  for (const path of folders) make(path, "so that the agent cannot put git hooks there");
  for (const bind of [...binds, ...copies]) {
    const outer = deepestAbove(
      bind.target,
      [...binds, ...copies].filter((it) => it !== bind),
      (it) => it.target,
    );
    if (outer && !outer.readonly && !copies.includes(outer)) {
      const point = join(outer.source, relative(outer.target, bind.target));
      make(point, `to mount ${bind.source} on`, bind);
    }
  }
  for (const target of volumes) {
    const outer = deepestAbove(target, [...binds, ...copies], (it) => it.target);
    if (outer && !outer.readonly && !copies.includes(outer)) {
      make(join(outer.source, relative(outer.target, target)), "to mount a volume on");
    }
  }
}

/** Hashes the part of a build context that a Dockerfile can read. */

import ignore from "ignore";
import { Failure } from "../../lib/errors.ts";
import { isWithin, list, lstat, readText, realPath } from "../../lib/files.ts";
import { glob } from "../../lib/glob.ts";
import { sha256 } from "../../lib/hash.ts";
import { join, relative } from "node:path";

const MAX_FILES = 100_000;
const CHUNK_BYTES = 4 * 1024 * 1024;

function copySources(rest: string): string[] {
  const [, flags = "", operands = ""] = /^((?:--\S+\s+)*)(.*)$/s.exec(rest)!;
  if (flags.includes("--from=")) return [];
  try {
    const listed = JSON.parse(operands);
    if (Array.isArray(listed)) return listed.slice(0, -1).map(String);
  } catch { /* The plain form. */ }
  return operands.split(/\s+/).slice(0, -1).filter((source) => !/^(<<|\w+:\/\/)/.test(source));
}

/** The context's paths that a Dockerfile names. Whatever is in doubt stands for all of it: ".". */
export function contextSources(dockerfile: string): string[] {
  if (/^#\s*escape\s*=/im.test(dockerfile)) return ["."];
  const instructions = dockerfile.replace(/^[ \t]*#.*\n/gm, "").replace(/\\[ \t]*\n/g, "").split(
    "\n",
  );
  return instructions.flatMap((line) => {
    const [, verb = "", rest = ""] = /^(?:ONBUILD\s+)?(\w+)\s+(.*)$/is.exec(line.trim()) ?? [];
    if (/^(COPY|ADD)$/i.test(verb)) return copySources(rest);
    const mounts = /^RUN$/i.test(verb)
      ? [...rest.matchAll(/--mount=(\S+)/g)].map((it) => it[1]!)
      : [];
    return mounts.filter((mount) => !/type=(cache|tmpfs|secret|ssh)|from=/.test(mount))
      .map((mount) => /(?:^|,)(?:source|src)=([^,]+)/.exec(mount)?.[1] ?? ".");
  }).map((source) => /[$"'\\]|\*\*/.test(source) ? "." : source);
}

/** .dockerignore is gitignore with every pattern tied to the top. With a `!`, nothing is skipped. */
function ignoredBy(text: string): (path: string) => boolean {
  const patterns = text.split("\n").map((line) => line.trim()).filter((line) => /^[^#]/.test(line));
  if (patterns.some((pattern) => pattern.startsWith("!"))) return () => false;
  const matcher = ignore({ ignorecase: false })
    .add(patterns.map((pattern) => `/${pattern.replace(/^\.?\/|\/$/g, "")}`));
  return (path) => path !== "" && matcher.ignores(path);
}

async function hashFile(path: string, size: number): Promise<string> {
  using file = Deno.openSync(path);
  const buffer = new Uint8Array(Math.min(size + 1, CHUNK_BYTES));
  let digests = "";
  for (let read; (read = file.readSync(buffer));) digests += await sha256(buffer.subarray(0, read));
  return digests;
}

export async function hashContext(context: string, dockerfile: string): Promise<string> {
  // podman prefers .containerignore and docker does not read it, so with both neither is relied on.
  const rules = lstat(join(context, ".containerignore"))
    ? ""
    : readText(join(context, ".dockerignore"));
  const isIgnored = ignoredBy(rules ?? "");
  const seen = new Map<string, string>();
  const visit = async (path: string): Promise<void> => {
    const name = relative(context, path);
    const info = isWithin(path, context) && !seen.has(name) && !isIgnored(name) && lstat(path);
    if (!info) return;
    if (seen.size >= MAX_FILES) {
      throw new Failure(
        `the build copies more than ${MAX_FILES} files from ${context}`,
        "Name a smaller context, or add a .dockerignore.",
      );
    }
    const content = info.isSymlink
      ? Deno.readLinkSync(path)
      : info.isFile && await hashFile(path, info.size);
    seen.set(name, `${(info.mode ?? 0) & 0o170111} ${content}`);
    if (info.isDirectory) { for (const child of list(path)) await visit(join(path, child)); }
  };
  for (const source of contextSources(dockerfile)) {
    for (const path of glob(context, `./${source}`)) {
      await visit(path);
      await visit(realPath(path));
    }
  }
  return sha256(JSON.stringify([...seen].sort()));
}

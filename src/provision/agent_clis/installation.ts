/** Finds an agent's CLI on the host, and the least that it needs to run inside. */

import { Failure } from "../../../lib/errors.ts";
import { ancestry, isWithin, leadsThrough, readText, realPath, stat } from "../../../lib/files.ts";
import { basename, dirname, join, resolve } from "node:path";
import { run } from "../../../lib/process.ts";
import type { Tool } from "../../config/model.ts";
import type { Host } from "../../host/user.ts";

export interface Installation {
  /** The files and folders that must be copied in, each with its path from the folder of the copy. */
  parts: { source: string; path: string }[];
  /** What starts it inside. A word that is not absolute is a path in the copy. */
  command: string[];
}

/** Where installers put them, for when PATH is not the user's usual one. */
const USUAL_FOLDERS = [".local/bin", ".claude/local", ".npm-global/bin", ".opencode/bin"];

function beginning(path: string): string {
  using file = Deno.openSync(path);
  const buffer = new Uint8Array(8192);
  return new TextDecoder().decode(buffer.subarray(0, file.readSync(buffer) ?? 0));
}

class Finder {
  readonly parts: Installation["parts"] = [];

  /** The agent can write to `writable`, so a path through there could lead to any file. */
  constructor(
    readonly host: Host,
    readonly writable: readonly string[],
    readonly isShown: (path: string) => boolean,
  ) {}

  isSafe(path: string): boolean {
    return path.startsWith("/") && !leadsThrough(path, this.writable) && !!stat(path);
  }

  onPath(name: string, first: readonly string[] = []): string | undefined {
    const { env, home } = this.host;
    return [...first, ...env.PATH?.split(":") ?? [], ...USUAL_FOLDERS.map((it) => join(home, it))]
      .map((folder) => join(folder, name))
      .find((path) => this.isSafe(path) && stat(path)!.isFile && stat(path)!.mode! & 0o111);
  }

  /** The real file behind links, version managers' shims and one-line wrappers. */
  async behind(path: string, depth = 0): Promise<string> {
    const real = realPath(path);
    const text = beginning(real);
    const manager = /^(mise|volta)(-shim)?$/.exec(basename(real))?.[1] ??
      (path.includes("/shims/") ? /\b(asdf|nodenv|mise)\b/.exec(text)?.[1] : undefined);
    const wrapped = /^#!.*sh\b/.test(text)
      ? [...text.matchAll(/"([^"]+)"\s+"\$@"/g)].at(-1)?.[1]?.replace(/\$basedir\w*/, dirname(real))
      : undefined;
    // Asked from the root folder, where no file of the agent's can steer it.
    const next = manager
      ? (await run([this.onPath(manager) ?? manager, "which", basename(path)], { cwd: "/" })).stdout
      : wrapped;
    const isFurther = next && depth < 4 && this.isSafe(next.trim());
    return isFurther ? this.behind(resolve(next.trim()), depth + 1) : real;
  }

  /** Gives its path inside. */
  take(source: string, path: string): string {
    if (this.isShown(source)) return source;
    if (!this.parts.some((it) => it.path === path)) this.parts.push({ source, path });
    return path;
  }

  /** With those of its dependencies that lie beside it and not in it, as under pnpm and bun. */
  takePackage(folder: string, name: string): string {
    const inside = this.take(folder, `node_modules/${name}`);
    const manifest = JSON.parse(readText(join(folder, "package.json")) ?? "{}");
    const needed = Object.keys({ ...manifest.dependencies, ...manifest.optionalDependencies });
    for (const other of needed.filter((it) => /^(@[\w.-]+\/)?\w[\w.-]*$/.test(it))) {
      const path = ancestry(folder).map((step) => join(step, "node_modules", other))
        .find((it) => this.isSafe(it));
      const isNew = !this.parts.some((it) => it.path === `node_modules/${other}`);
      if (path && isNew && inside !== folder && !isWithin(realPath(path), folder)) {
        this.takePackage(realPath(path), other);
      }
    }
    return inside;
  }
}

export function notInstalled(
  tool: Pick<Tool, "name" | "package">,
): [message: string, remedy: string] {
  const remedy = tool.package
    ? `Install it with \`npm install --global ${tool.package}\`, or use a recipe image, which installs it inside.`
    : "Install it, and put it on your PATH.";
  return [`${tool.name} is not installed on this machine`, remedy];
}

/** `isShown` tells whether a file or folder of the host is there inside already, as it is now. */
export async function findInstallation(
  tool: Pick<Tool, "name" | "package">,
  host: Host,
  writable: readonly string[],
  isShown: (path: string) => boolean,
): Promise<Installation> {
  const [{ name }, [missing, remedy]] = [tool, notInstalled(tool)];
  const finder = new Finder(host, writable, isShown);
  const entry = finder.onPath(name);
  if (!entry) throw new Failure(missing, remedy);
  const real = await finder.behind(entry);
  const [, packaged, packageName] = /^(.*\/node_modules\/((?:@[^/]+\/)?[^/]+))\//.exec(real) ?? [];
  const shebang = /^#!\s*(?:\S*\/env\s+(?:-\S+\s+)*)?(\S+)/.exec(beginning(real))?.[1];
  // Codex's own installer keeps its helper programs beside it. Claude Code is one file.
  const bundle = ancestry(real).slice(1, 3).find((it) => stat(join(it, `${name}-package.json`)));
  const program = shebang && packaged
    ? finder.takePackage(packaged, packageName!) + real.slice(packaged.length)
    : bundle
    ? finder.take(bundle, "package") + real.slice(bundle.length)
    : finder.take(real, name);
  if (!shebang) return { parts: finder.parts, command: [program] };

  const interpreter = finder.isSafe(shebang) ? shebang : finder.onPath(shebang, [dirname(entry)]);
  if (!interpreter) throw new Failure(`${entry} needs ${shebang}, which is not installed`, remedy);
  const runtime = await finder.behind(interpreter);
  // A venv's Python is known by the link's own place.
  const runner = isShown(dirname(interpreter)) && isShown(runtime) && interpreter === shebang
    ? interpreter
    : finder.take(runtime, `runtime/${basename(shebang)}`);
  return { parts: finder.parts, command: [runner, program] };
}

/** Finds an agent's CLI on the host, and the least that must be mounted for it to run inside. */

import { Failure } from "../../lib/errors.ts";
import { ancestry, isWithin, leadsThrough, readText, realPath, stat } from "../../lib/files.ts";
import { basename, dirname, join, resolve } from "../../lib/path.ts";
import { run } from "../../lib/process.ts";
import type { ToolName } from "../config/names.ts";
import { TOOLS } from "../config/tools.ts";
import type { Bind } from "../engine/container.ts";
import type { Host } from "../host/user.ts";
import { hostBinds } from "../image/host_image.ts";

export interface Installation {
  binds: Bind[];
  /** What starts it inside. */
  command: string[];
}

/** Where installers put them, for when PATH is not the user's usual one. */
const USUAL_FOLDERS = [".local/bin", ".claude/local", ".npm-global/bin"];

function beginning(path: string): string {
  using file = Deno.openSync(path);
  const buffer = new Uint8Array(8192);
  return new TextDecoder().decode(buffer.subarray(0, file.readSync(buffer) ?? 0));
}

class Finder {
  readonly binds: Bind[] = [];

  /** The agent can write to `writable`, so a path through there could lead to any file. */
  constructor(readonly host: Host, readonly writable: readonly string[], readonly root: string) {}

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
  mount(source: string, name: string): string {
    if (hostBinds().some((bind) => isWithin(source, bind.source))) return source;
    const target = join(this.root, name);
    if (!this.binds.some((bind) => bind.target === target)) {
      this.binds.push({ source, target, readonly: true });
    }
    return target;
  }

  /** With those of its dependencies that lie beside it and not in it, as under pnpm and bun. */
  mountPackage(folder: string, name: string): string {
    const inside = this.mount(folder, `node_modules/${name}`);
    const manifest = JSON.parse(readText(join(folder, "package.json")) ?? "{}");
    const needed = Object.keys({ ...manifest.dependencies, ...manifest.optionalDependencies });
    for (const other of needed.filter((it) => /^(@[\w.-]+\/)?\w[\w.-]*$/.test(it))) {
      const path = ancestry(folder).map((step) => join(step, "node_modules", other))
        .find((it) => this.isSafe(it));
      const isNew = !this.binds.some(({ target }) => target.endsWith(`/node_modules/${other}`));
      if (path && isNew && inside !== folder && !isWithin(realPath(path), folder)) {
        this.mountPackage(realPath(path), other);
      }
    }
    return inside;
  }
}

export async function findInstallation(
  name: ToolName,
  host: Host,
  writable: readonly string[],
  root: string,
): Promise<Installation> {
  const finder = new Finder(host, writable, join(root, name));
  const remedy = `Install it with \`npm install --global ${TOOLS[name].package}\`, ` +
    "or use a recipe image, which installs it inside.";
  const entry = finder.onPath(name);
  if (!entry) throw new Failure(`${name} is not installed on this machine`, remedy);
  const real = await finder.behind(entry);
  const [, packaged, packageName] = /^(.*\/node_modules\/((?:@[^/]+\/)?[^/]+))\//.exec(real) ?? [];
  const shebang = /^#!\s*(?:\S*\/env\s+(?:-\S+\s+)*)?(\S+)/.exec(beginning(real))?.[1];
  // Codex's own installer keeps its helper programs beside it. Claude Code is one file.
  const bundle = ancestry(real).slice(1, 3).find((it) => stat(join(it, `${name}-package.json`)));
  const program = shebang && packaged
    ? finder.mountPackage(packaged, packageName!) + real.slice(packaged.length)
    : bundle
    ? finder.mount(bundle, "package") + real.slice(bundle.length)
    : finder.mount(real, name);
  if (!shebang) return { binds: finder.binds, command: [program] };

  const interpreter = finder.isSafe(shebang) ? shebang : finder.onPath(shebang, [dirname(entry)]);
  if (!interpreter) throw new Failure(`${entry} needs ${shebang}, which is not installed`, remedy);
  const runner = finder.mount(await finder.behind(interpreter), `runtime/${basename(shebang)}`);
  return { binds: finder.binds, command: [runner, program] };
}

/** Says how to have a command that is not in the sandbox. */

import { ifReadable, isWithin, realPath, stat } from "../../../lib/files.ts";
import { dirname, join } from "node:path";
import { printableLine } from "../../../lib/text.ts";
import type { Config } from "../../config/model.ts";
import { TOOLCHAIN_NAMES } from "../../config/tables/names.ts";
import { findFolders, inUse, isSystem, pathOf } from "../../provision/toolchains/find.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { capture } from "../../inside/jobs.ts";
import { type Command, jobOf } from "../../lifecycle/command.ts";
import { harmless } from "../../../lib/errors.ts";
import { TOOLCHAIN_FOLDERS } from "../../provision/toolchains/slices.ts";

/** By command: what a recipe needs for it, where that is not the apt package of its name. */
const IN_RECIPE: [RegExp, string][] = [
  [/^(node|npm|npx)$/, 'languages.node.version = "22"'],
  [/^(pnpm|yarn)$/, 'languages.node = { version = "22", manager = "$&" }'],
  [/^(python3?|pip3?)$/, 'languages.python.version = "3.13"'],
  [/^(uv|poetry|pipenv)$/, 'languages.python = { version = "3.13", manager = "$&" }'],
  [/^(cargo|rustc)$/, 'languages.rust.version = "stable"'],
  [/^go$/, 'languages.go.version = "latest"'],
  [/^(javac?|mvn)$/, 'languages.java.version = "21"'],
  [/^dotnet$/, 'languages.dotnet.version = "9"'],
  [/^pytest$/, 'os.packages = ["python3-pytest"]'],
  [/^rg$/, 'os.packages = ["ripgrep"]'],
  [/^psql$/, 'os.packages = ["postgresql-client"]'],
  [/^.*$/s, 'os.packages = ["$&"], or whichever apt package has it,'],
];

/** Nothing if the host does not have it either, or has it only for another system. */
function fromHost(sandbox: Sandbox, config: Config, name: string): string | undefined {
  const [{ host }, toolchains] = [sandbox.slot, sandbox.read(TOOLCHAIN_FOLDERS)];
  const found = pathOf(host).map(({ path }) => join(path, name))
    .find((path) => ifReadable(() => stat(path)?.isFile && stat(path)!.mode! & 0o111));
  if (!found || !sandbox.usesHostImage || isWithin(found, config.project)) return undefined;
  const real = realPath(found);
  if (isSystem(real) && isSystem(found)) return undefined;
  const all = findFolders({ ...config, toolchains: [...TOOLCHAIN_NAMES] }, host);
  const toolchain = inUse(all, host).find((it) => it.name && isWithin(real, it.paths[0]!))?.name;
  if (toolchain && !toolchains.some((it) => it.name === toolchain)) {
    return config.toolchains.includes(toolchain)
      ? `${toolchain} is newer than the sandbox; \`${
        sandbox.command("up --rebuild")
      }\` brings it in.`
      : `It is part of ${toolchain}; add "${toolchain}" to \`toolchains\` in sandbox.toml.`;
  }
  const source = isWithin(real, host.home) ? `~${real.slice(host.home.length)}` : real;
  // A program in a package's own `bin` needs the rest of that package.
  const prefix = /^(\/opt\/[^/]+|~\/(?!\.local\/)[^/]+(?:\/[^/]+)*)\/bin$/.exec(dirname(source));
  const addition = prefix && stat(join(real, "../../lib"))
    ? `mounts = ["${prefix[1]}:${dirname(dirname(real))}:ro"] and envs.PATH = "${
      dirname(real)
    }:$PATH"`
    : `mounts = ["${source}:~/.local/bin/${name}:ro"]`;
  return `This machine has it at ${found}; add ${addition} to sandbox.toml.`;
}

/** After a command has ended with 127, which it may also have done by itself. */
export async function explainMissing(
  sandbox: Sandbox,
  config: Config,
  command: Command,
): Promise<string | undefined> {
  const name = command.argv[0]!;
  const argv = ["/bin/sh", "-c", 'command -v -- "$0" >/dev/null || echo missing', name];
  const asking = capture(sandbox, jobOf(sandbox, { ...command, argv }), {
    maxBytes: 65_536,
    timeoutMs: 60_000,
  });
  if (!/missing\n$/.test((await asking.catch(harmless("this only adds a hint")))?.stdout ?? "")) {
    return undefined;
  }
  const [pattern, setting] = IN_RECIPE.find(([pattern]) => pattern.test(name))!;
  const remedy = /\s/.test(name)
    ? "For a line of shell, write: sh -c 'LINE'"
    : name.includes("/")
    ? ""
    : /^docker(-compose)?$/.test(name)
    ? "For a Docker engine inside, add docker = true to sandbox.toml."
    : fromHost(sandbox, config, name) ??
      (config.image.kind === "host" || config.image.kind === "recipe"
        ? `For an image that has it, add ${name.replace(pattern, setting)} to sandbox.toml.`
        : `Add it to the image, or use a recipe with ${name.replace(pattern, setting)} instead.`);
  return printableLine(`${name}: not found in the sandbox. ${remedy}`.trim());
}

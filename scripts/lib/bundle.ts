/**
 * Split, because an unsplit bundle loads the Node modules of every command at each start. Not
 * minified, because the minifier inlines a `using` that is read once, and so never releases it.
 */

import { list, remove, stat } from "../../lib/files.ts";
import { sha256 } from "../../lib/hash.ts";
import { dirname, join, relative } from "node:path";
import { run } from "../../lib/process.ts";

export const BUNDLE = "dist/bundle";
const SOURCE = "dist/source";

/** What this imports statically is all that a warm `run` needs. */
const CORE = "src/cli/main.ts";

function filesIn(path: string): string[] {
  return stat(path)!.isDirectory ? list(path).flatMap((name) => filesIn(join(path, name))) : [path];
}

/**
 * The bundler makes a chunk for each set of entry points that share a module. That would cut the
 * core into sixty files, and cost each start 30 ms. So here every entry point imports all of it.
 */
async function copySource(): Promise<void> {
  const paths = ["main.ts", "src", "lib"].flatMap(filesIn);
  const entries = paths.flatMap((path) =>
    [...Deno.readTextFileSync(path).matchAll(/\bimport\("(\.[^"]+)"\)/g)]
      .map(([, target]) => join(dirname(path), target!))
  );
  const texts = [...paths, "deno.lock"].map((path) => [path, Deno.readTextFileSync(path)]);
  const id = (await sha256(JSON.stringify(texts))).slice(0, 16);
  for (const path of [...paths, "deno.json"]) {
    const added = entries.includes(path) ? `import "./${relative(dirname(path), CORE)}";\n` : "";
    Deno.mkdirSync(dirname(join(SOURCE, path)), { recursive: true });
    Deno.writeTextFileSync(
      join(SOURCE, path),
      Deno.readTextFileSync(path).replace("@BUILD_ID@", id) + added,
    );
  }
}

/** In `ignore`. The first mention of `process` takes 8 ms. */
const ASKS_FOR_WINDOWS = 'typeof process !== "undefined" && process.platform === "win32"';

const COMMANDER = "class _Command extends EventEmitter";

/** commander needs these only for help and for programs of its own. They take 30 ms to load. */
function withLazyModules(chunk: string): string {
  const load = (name: string) => `globalThis.process.getBuiltinModule("node:${name}")`;
  return chunk.replace(
    /^import (\w+) from "node:(child_process|fs|process)";$/gm,
    (_, local, name) => `const ${local} = new Proxy({}, { get: (_, key) => ${load(name)}[key] });`,
  ).replace(
    /^import \{ (stripVTControlCharacters)(?: as (\w+))? \} from "node:util";$/gm,
    (_, name, local = name) => `const ${local} = (text) => ${load("util")}.${name}(text);`,
  );
}

export async function bundle(): Promise<void> {
  [BUNDLE, SOURCE].forEach(remove);
  await copySource();
  const flags = ["--quiet", "--frozen", "--config=deno.json", "--code-splitting"];
  await run([Deno.execPath(), "bundle", ...flags, `--outdir=${BUNDLE}`, `${SOURCE}/main.ts`]);
  remove(SOURCE);
  // The bundler's `require` loads node:module at every start, though few packages ever call it.
  for (const path of filesIn(BUNDLE)) {
    const lazy = Deno.readTextFileSync(path).replace(
      /import ?\{ ?createRequire as (\w+) ?\} ?from ?"node:module";/,
      "const $1=()=>(name)=>process.getBuiltinModule(name);",
    ).replace(ASKS_FOR_WINDOWS, "false");
    Deno.writeTextFileSync(path, lazy.includes(COMMANDER) ? withLazyModules(lazy) : lazy);
  }
  // Beside the core, the entry imports only the bundler's helpers, and takes nothing from them.
  const entry = join(BUNDLE, "main.js");
  Deno.writeTextFileSync(entry, Deno.readTextFileSync(entry).replace(/^import "\S+";\n/m, ""));
}

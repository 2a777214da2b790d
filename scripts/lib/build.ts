/** One bundle and one list of permissions, wrapped by `deno compile` or, failing that, offline. */

import { list, remove } from "../../lib/files.ts";
import { sha256 } from "../../lib/hash.ts";
import { concat } from "../../lib/bytes.ts";
import { describeError } from "../../lib/errors.ts";
import { attempt, run } from "../../lib/process.ts";
import { complain, tell } from "../../lib/report.ts";
import { HEAP_TUNING } from "../../lib/self.ts";
import { tar, type TarEntry } from "../../lib/tar.ts";
import { LOCAL_LLM_FLAGS, PERMISSION_FLAGS } from "../../src/host/permissions.ts";
import { libraryFiles } from "../local_llm/library.ts";
import { BUNDLE, bundle } from "./bundle.ts";

const OUTPUT = "dist/sandbox";
const deno = Deno.execPath();

/**
 * A short command ends before a first garbage collection or a baseline compile would pay off. A
 * process that stays must be small, and gives memory back (lib/memory.ts).
 */
const V8_FLAGS =
  "--v8-flags=--min-semi-space-size=4,--max-semi-space-size=4,--no-sparkplug,--heap-growing-percent=50,--expose-gc";

function compileArgv(output: string, target?: string): string[] {
  const isolated = ["--no-config", "--no-lock", "--no-npm", "--no-remote", "--no-check"];
  return [
    deno,
    "compile",
    ...isolated,
    // That cache is in the shared temporary folder, and whatever bytecode lies there would be run.
    "--no-code-cache",
    V8_FLAGS,
    ...PERMISSION_FLAGS,
    ...target ? [`--target=${target}`] : [],
    // A remote engine is given these files, to run this same build.
    `--include=${BUNDLE}`,
    `--output=${output}`,
    `${BUNDLE}/main.js`,
  ];
}

/** Says whether it gave a program that runs. It cannot without its base binary, which is a download. */
async function compile(output: string): Promise<boolean> {
  try {
    await run(compileArgv(output), { timeoutMs: 120_000 });
    return (await attempt([output, "--help"])).stdout.includes("selftest");
  } catch {
    return false;
  }
}

async function wrapOffline(
  output: string,
  flags = PERMISSION_FLAGS,
  carried: TarEntry[] = [],
): Promise<void> {
  const runtime = Deno.readFileSync(deno);
  // Before it runs a line, deno reads every module that a literal `import()` names.
  const unforeseen = (path: string) =>
    Deno.readTextFileSync(`${BUNDLE}/${path}`).replace(
      /\bimport\(("\.\/[^"]+")\)/g,
      "import(String($1))",
    );
  const program = tar([
    ...carried,
    ...list(BUNDLE).map((path): TarEntry => ({
      kind: "file",
      path,
      data: new TextEncoder().encode(unforeseen(path)),
    })),
  ]);
  const id = async (data: Uint8Array) => (await sha256(new Uint8Array(data))).slice(0, 16);
  const room = 4096;
  const values: Record<string, string | number> = {
    DENO_ID: await id(runtime),
    PROGRAM_ID: await id(program),
    DENO_START: room + 1,
    DENO_SIZE: runtime.length,
    PROGRAM_START: room + runtime.length + 1,
    HEAP_TUNING,
    V8_FLAGS,
    FLAGS: flags.join(" "),
  };
  const script = Deno.readTextFileSync("scripts/lib/launcher.sh").replace(
    /@(\w+)@/g,
    (_, key) => `${values[key]}`,
  );
  const header = new Uint8Array(room).fill(0x0a);
  header.set(new TextEncoder().encode(script));
  Deno.writeFileSync(output, concat([header, runtime, program]), { mode: 0o755 });
}

const mode = Deno.args.join(" ");
const target = /^--target (\w[\w-]*)$/.exec(mode)?.[1];
if (
  !target &&
  !["", "--offline", "--check-compile", "--local-llm", "--local-llm --cuda"].includes(mode)
) {
  tell(
    "usage: scripts/build [--offline | --check-compile | --target TRIPLE | --local-llm [--cuda]]",
  );
  Deno.exit(2);
}
const draft = `dist/sandbox.${Deno.pid}`;
try {
  await bundle();
  if (mode === "--check-compile") {
    // With deno standing in for the base binary, the result does not run, but all of it is embedded.
    await run(compileArgv(draft), { env: { DENORT_BIN: deno } });
    tell("deno compile accepts the program");
  } else if (target) {
    await run(compileArgv(draft, target));
    Deno.renameSync(draft, `${OUTPUT}-${target}`);
    tell(`Built ${OUTPUT}-${target} with deno compile`);
  } else if (mode.startsWith("--local-llm")) {
    // Never by `deno compile`: the system's loader needs llama.cpp's libraries as real files.
    await wrapOffline(draft, LOCAL_LLM_FLAGS, await libraryFiles("llama", mode.endsWith("--cuda")));
    Deno.renameSync(draft, `${OUTPUT}-local-llm`);
    tell(`Built ${OUTPUT}-local-llm in the offline form, which carries deno itself`);
  } else {
    const isCompiled = mode !== "--offline" && await compile(draft);
    if (!isCompiled) await wrapOffline(draft);
    Deno.renameSync(draft, OUTPUT);
    tell(
      `Built ${OUTPUT} ${
        isCompiled ? "with deno compile" : "in the offline form, which carries deno itself"
      }`,
    );
  }
} catch (error) {
  complain(describeError(error));
  Deno.exitCode = 1;
} finally {
  remove(draft);
}

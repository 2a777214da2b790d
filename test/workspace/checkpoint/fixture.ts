import assert from "node:assert/strict";
import { join } from "node:path";
import { toByteString } from "../../../lib/bytes.ts";
import { setVerbosity } from "../../../lib/report.ts";
import { locateProject } from "../../../src/config/project/locate.ts";
import { remember } from "../../../src/config/project/index.ts";
import { compare } from "../../../src/workspace/checkpoint/compare.ts";
import { lastRun } from "../../../src/workspace/checkpoint/history.ts";
import { restore } from "../../../src/workspace/checkpoint/restore.ts";
import { Store } from "../../../src/workspace/checkpoint/store.ts";
import { beginRun, viewerOf } from "../../../src/workspace/checkpoint/runs.ts";
import { planUndo } from "../../../src/workspace/checkpoint/undo_plan.ts";
import { scratchFolder } from "../../support.ts";

const MAIN = join(import.meta.dirname, "../../../main.ts");
const DENO_DIR = JSON.parse(
  new TextDecoder().decode(
    new Deno.Command(Deno.execPath(), { args: ["info", "--json"] }).outputSync().stdout,
  ),
).denoDir;

/**
 * `put FILE TEXT` writes a file. `save` commits all as the user does, and `carry` as an agent's commit
 * arrives. `sandbox` is the real command.
 */
const HELPERS = `put() { mkdir -p "$(dirname "./$1")"; printf '%s\\n' "$2" >"./$1"; }
save() { git add -A; git -c user.name=A -c user.email=a@example.org commit -qm save; }
carry() { git add -A; git update-ref -m 'sandbox: from the other side' HEAD "$(
  git -c user.name=B -c user.email=b@example.org commit-tree -p HEAD -m x "$(git write-tree)")"; }
sandbox() { '${Deno.execPath()}' run -A --no-check --cached-only '${MAIN}' "$@"; }`;

/** A repository after `setUp`, with a home folder of its own. The project is at `at`. */
export async function repository(setUp, at = ".") {
  setVerbosity("quiet");
  const folder = scratchFolder({ "home/.keep": "", "repo/.keep": "" });
  const home = join(folder.path, "home");
  const stateDir = join(home, ".local/state/sandbox");
  const env = { HOME: home, PATH: Deno.env.get("PATH"), DENO_DIR, NO_COLOR: "1" };
  const host = { home, stateDir, configDir: stateDir, cacheDir: stateDir, env, uid: Deno.uid() };
  let cwd = join(folder.path, "repo");
  const sh = (script) => {
    const args = ["-ec", `${HELPERS}\n${script}`];
    const { code, stdout, stderr } = new Deno.Command("bash", { args, cwd, env, clearEnv: true })
      .outputSync();
    assert.equal(code, 0, `${script}\n${toByteString(stdout)}${toByteString(stderr)}`);
    return toByteString(stdout).trimEnd();
  };
  sh(`rm .keep; git init -q -b main\n${setUp}`);
  cwd = join(cwd, at);
  const project = await locateProject(host, cwd);
  remember(host, project);
  const store = new Store(stateDir, project.key, project.root);
  const scope = {};
  const viewer = () => {
    const it = viewerOf(host, store);
    return { ...it, scope: { ...it.scope, ...scope } };
  };
  const runs = new DisposableStack();
  const begin = async (command = "agent", sandbox = undefined) =>
    runs.use(await beginRun(viewer, command, sandbox));
  let current;
  return {
    host,
    store,
    sh,
    /** What is set here takes the place of a sandbox's word. */
    scope,
    begin,
    /** Begins a run, which goes on until the next. */
    async take() {
      await current?.end();
      return (current = await begin()).checkpoint;
    },
    /** A whole run, of a command that does `script`. */
    async run(script, command) {
      const run = await begin(command);
      sh(script);
      await run.end();
      return run.checkpoint;
    },
    /** Each file's name, kind, permissions and content. */
    files: () =>
      sh(`find . -name .git -prune -o ! -type d -printf '%p %y %m %l\\n' \\
        -type f -exec md5sum {} + | LC_ALL=C sort`),
    async changed() {
      using _ = await store.lock();
      return (await compare(viewer(), await lastRun(viewer()))).changes.map(({ path }) => path);
    },
    async undo(...paths) {
      using _ = await store.lock();
      const plan = await planUndo(viewer(), await lastRun(viewer()), paths);
      if (plan.changes.length) await restore(viewer(), plan);
      return plan;
    },
    [Symbol.dispose]: () => (runs.dispose(), folder[Symbol.dispose]()),
  };
}

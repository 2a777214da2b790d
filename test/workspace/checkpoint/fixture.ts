import assert from "node:assert/strict";
import { join } from "node:path";
import { toByteString } from "../../../lib/bytes.ts";
import { setVerbosity } from "../../../lib/report.ts";
import { locateProject } from "../../../src/config/project/locate.ts";
import { remember } from "../../../src/config/project/index.ts";
import { compare } from "../../../src/workspace/checkpoint/compare.ts";
import { repositoryAround } from "../../../src/workspace/checkpoint/repository.ts";
import { restore } from "../../../src/workspace/checkpoint/restore.ts";
import { Store } from "../../../src/workspace/checkpoint/store.ts";
import { take } from "../../../src/workspace/checkpoint/take.ts";
import { planUndo } from "../../../src/workspace/checkpoint/undo_plan.ts";
import { scratchFolder } from "../../support.ts";

const MAIN = join(import.meta.dirname, "../../../main.ts");
const DENO_DIR = JSON.parse(
  new TextDecoder().decode(
    new Deno.Command(Deno.execPath(), { args: ["info", "--json"] }).outputSync().stdout,
  ),
).denoDir;

/** `put FILE TEXT` writes a file, and `save` commits all. `sandbox` is the real command. */
const HELPERS = `put() { mkdir -p "$(dirname "./$1")"; printf '%s\\n' "$2" >"./$1"; }
save() { git add -A; git -c user.name=A -c user.email=a@example.org commit -qm save; }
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
  return {
    host,
    store,
    sh,
    take: () => take(host, store, repositoryAround(host, cwd), "test"),
    /** Each file's name, kind, permissions and content. */
    files: () =>
      sh(`find . -name .git -prune -o ! -type d -printf '%p %y %m %l\\n' \\
        -type f -exec md5sum {} + | LC_ALL=C sort`),
    async changed() {
      using _ = await store.lock();
      return (await compare(store, store.latest())).changes.map(({ path }) => path);
    },
    async undo(...paths) {
      using _ = await store.lock();
      const plan = await planUndo(store, store.latest(), paths);
      if (plan.changes.length) await restore(store, plan);
      return plan;
    },
    [Symbol.dispose]: folder[Symbol.dispose],
  };
}

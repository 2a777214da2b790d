import assert from "node:assert/strict";
import { join } from "node:path";
import { setVerbosity } from "../../../lib/report.ts";
import { InnerRepository } from "../../../src/git/inner_repository.ts";
import { promote } from "../../../src/workspace/snapshot/promote.ts";
import { offer, prepare } from "../../../src/workspace/snapshot/seed.ts";
import { Snapshot } from "../../../src/workspace/snapshot/snapshot.ts";
import { scratchFolder } from "../../support.ts";
import { runnerOf } from "../../../src/inside/runner.ts";

/** `put FILE TEXT` commits one file. */
const HELPERS =
  'put() { mkdir -p "$(dirname "$1")"; echo "$2" >"$1"; git add -f -- "$1"; git commit -qm "Put $1 $2"; }';

function shellIn(cwd) {
  return (script) => {
    const { code, stdout, stderr } = new Deno.Command("bash", {
      args: ["-ec", `${HELPERS}\n${script}`],
      cwd,
      env: { GIT_EDITOR: "true" },
    }).outputSync();
    assert.equal(code, 0, `${script}\n${new TextDecoder().decode(stderr)}`);
    return new TextDecoder().decode(stdout).trimEnd();
  };
}

/** The user's repository and the agent's, with real git on both sides and no container between. */
export async function pair(
  setUp = "put a 1; put b 1",
  { init = "", exclude = [], ...promotion } = {},
) {
  setVerbosity("quiet");
  const folder = scratchFolder();
  const [root, workspace, state] = ["user", "agent", "state"].map((name) =>
    join(folder.path, name)
  );
  [root, workspace, state].forEach((path) => Deno.mkdirSync(path));
  const user = shellIn(root);
  user(
    `git init -q -b main ${init}; git config user.name "The User"; git config user.email user@example.org\n${setUp}`,
  );
  const snapshot = new Snapshot({ folder: state, root, exclude, privateFiles: [], promotion });
  const inner = new InnerRepository(runnerOf((argv) => argv), workspace);
  await (await prepare(snapshot))(inner);
  const sync = () => promote(snapshot, inner);
  return {
    snapshot,
    inner,
    user,
    agent: shellIn(workspace),
    sync,
    offer: () => offer(snapshot, inner),
    log: () => user("git log --reverse --format=%s").split("\n"),
    async synced() {
      const { state, reason } = await sync();
      assert.equal(state, "idle", reason);
    },
    /** The pass must end in `state`, and leave every byte of the user's folder as it was. */
    async stopped(state, reason) {
      const everything = () =>
        user("find . -printf '%p %m %l\\n' -type f -exec md5sum {} + | sort");
      const before = everything();
      const status = await sync();
      assert.match(
        `${status.state}: ${status.reason}`,
        new RegExp(`^${state}: .*${reason.source}`),
      );
      assert.equal(everything(), before);
      return status;
    },
    sameTrees() {
      assert.equal(
        user("git rev-parse HEAD^{tree}; git status --porcelain"),
        this.agent("git rev-parse main^{tree}"),
      );
    },
    [Symbol.dispose]: folder[Symbol.dispose],
  };
}

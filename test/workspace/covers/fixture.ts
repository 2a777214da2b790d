import { join, relative } from "node:path";
import { run } from "../../../lib/process.ts";
import { Slot } from "../../../src/sandbox/sandbox.ts";
import { isMounted } from "../../../src/workspace/covers/mounts.ts";
import { doubtedPaths, moveDoubtedAside } from "../../../src/workspace/covers/new_files.ts";
import {
  beginCommand,
  clearMarks,
  endCommand,
  readMarks,
} from "../../../src/workspace/covers/store/marks.ts";
import { coverAt, coversOf, readState } from "../../../src/workspace/covers/store/state.ts";
import { readRepositories } from "../../../src/workspace/covers/store/repositories.ts";
import { Store } from "../../../src/workspace/covers/store/store.ts";
import { Survey } from "../../../src/workspace/covers/survey.ts";
import { waitingInCovers } from "../../../src/workspace/covers/waiting.ts";
import { scratchFolder } from "../../support.ts";

const AUTHOR = "-c user.name=a -c user.email=a@example.org";

/** The covers of a shared folder, as they would be, with no container and so with no mounts. */
export function coversFor(root, { reveal = [], reviewPaths = [] } = {}) {
  const state = scratchFolder();
  const slot = new Slot({ stateDir: state.path, home: root }, crypto.randomUUID());
  const shared = { source: root, target: "/w", readonly: false };
  const binds = [shared, { source: "own", target: "/run/covers", readonly: true }];
  const record = {
    project: root,
    askedBinds: [shared],
    binds,
    engine: {},
    configFiles: [],
    promotion: {},
  };
  const named = (paths) => paths.map((it) => relative(root, it)).sort();
  const withStore = async (use) => {
    using store = await Store.open(slot, root);
    return await use(store);
  };
  return {
    slot,
    root,
    /** Gives the paths of the covers of that kind. */
    async look(kind = "host-run") {
      await withStore(async (store) => {
        await new Survey().update({ slot, record }, store, { rules: { reveal, reviewPaths } });
        for (const it of store.state.covers.filter(isMounted)) {
          it.isSealed ||= !it.doubted && !it.hasTwins;
        }
      });
      return named(coversOf(readState(slot), kind).map(({ path }) => path));
    },
    /** From here on, a change on the host may be the agent's. */
    begin: () => beginCommand(slot),
    /** The command's end has been looked into. */
    end() {
      endCommand(slot);
      clearMarks(slot, readMarks(slot), false);
    },
    /** By worktree, what lies over each `.git`. */
    repositories: () =>
      Object.fromEntries(
        readRepositories({ slot, record }).map((
          it,
        ) => [relative(root, it.worktree), it.cover ?? "shared"]),
      ),
    doubted: () => named(doubtedPaths(readState(slot))),
    moveAside: () => withStore(moveDoubtedAside),
    /** Where the agent would read and write that path. */
    own: (path) => withStore((store) => store.ownPath(coverAt(store.state, join(root, path)))),
    waiting: () =>
      withStore(async (store) => (await waitingInCovers(store)).map(({ title }) => title)),
    accept: () =>
      withStore(async (store) => {
        for (const change of await waitingInCovers(store)) await change.accept();
      }),
    host: async (script) =>
      (await run(["sh", "-ec", `git() { command git ${AUTHOR} "$@"; }\n${script}`], { cwd: root }))
        .stdout.trimEnd(),
    [Symbol.dispose]() {
      endCommand(slot);
      state[Symbol.dispose]();
    },
  };
}

/** What would be covered in a folder because the host may run it. */
export async function covered(root) {
  using it = coversFor(root);
  return await it.look();
}

/** Both ends of a mirror in this process, on real folders. */

import { list, lstat } from "../../../lib/files.ts";
import { Agreement } from "../../../src/workspace/copy/agreement.ts";
import { sendByTar, UNPACK } from "../../../src/workspace/copy/bulk.ts";
import { Filter, isHarmlessLink } from "../../../src/workspace/paths/filter.ts";
import { FolderEnd } from "../../../src/workspace/copy/folder_end.ts";
import { Mirror } from "../../../src/workspace/copy/mirror.ts";
import { openOnHost } from "../../../src/workspace/copy/open_files.ts";
import { Tree } from "../../../src/workspace/copy/tree.ts";
import { Slot } from "../../../src/sandbox/sandbox.ts";
import { Covering } from "../../../src/workspace/copy/covering.ts";
import { surveyorOfStopped } from "../../../src/workspace/copy/surveys.ts";
import { Store } from "../../../src/workspace/covers/store/store.ts";
import { Survey } from "../../../src/workspace/covers/survey.ts";
import { waitingInCovers } from "../../../src/workspace/covers/waiting.ts";
import { scratchFolder, writeFiles } from "../../support.ts";

function collect(root, describe, folder = "") {
  return list(`${root}/${folder}`).flatMap((name) => {
    const [path, full] = [folder + name, `${root}/${folder}${name}`];
    const info = lstat(full);
    const text = info?.isSymlink
      ? `-> ${Deno.readLinkSync(full)}`
      : info?.isFile
      ? Deno.readTextFileSync(full)
      : "";
    const own = describe(path, text, info);
    return info?.isDirectory ? [own, ...collect(root, describe, `${path}/`)] : [own];
  });
}

/** By path, a file's text or a link's target. A folder's path ends in a slash. */
const contents = (root) =>
  Object.fromEntries(
    collect(root, (path, text, it) => [it?.isDirectory ? `${path}/` : path, text]),
  );

/** By path, all that a tool could see. */
const details = (root) =>
  Object.fromEntries(collect(root, (path, text, { mode, mtime }) => [
    path,
    { text, mode: mode.toString(8), mtime: mtime.getTime() },
  ]));

/** Nothing is watched unless there is an `onChange`, so every event counts as lost. */
export function mirrored(files, exclude = ["x"], onChange = undefined) {
  const folder = scratchFolder();
  const roots = { host: `${folder.path}/host`, copy: `${folder.path}/copy` };
  Object.values(roots).forEach((path) => Deno.mkdirSync(path));
  writeFiles(roots.host, files);
  const shell = (cwd) => (script) => {
    const { success, stdout, stderr } = new Deno.Command("sh", { args: ["-ec", script], cwd })
      .outputSync();
    if (!success) throw new Error(`${script}: ${new TextDecoder().decode(stderr)}`);
    return new TextDecoder().decode(stdout).trimEnd();
  };
  const sandbox = {
    slot: new Slot({ stateDir: `${folder.path}/state`, home: `${folder.path}/home` }, "0"),
    record: {
      project: roots.host,
      promotion: {},
      engine: {},
      binds: [],
      configFiles: [],
      askedBinds: [{ source: roots.host, target: "/workspace", copy: { exclude } }],
    },
  };
  const close = () => Object.values(it.ends ?? {}).forEach((end) => end[Symbol.dispose]());
  const it = {
    roots,
    stored: `${folder.path}/agreement`,
    host: shell(roots.host),
    copy: shell(roots.copy),
    onHost: () => contents(roots.host),
    inCopy: () => contents(roots.copy),
    details: (side) => details(roots[side]),
    /** As after a kill: all that was not stored is gone. */
    restart() {
      close();
      const end = (root) =>
        new FolderEnd(new Tree(root, new Filter({ exclude, covered: [] }), onChange));
      it.ends = { host: end(roots.host), copy: end(roots.copy) };
      const ledger = `${folder.path}/ledger`;
      const covering = new Covering(() => sandbox, roots.host, ledger, surveyorOfStopped(sandbox));
      covering.guarded = ["hooks", "missing/script"];
      const policy = {
        isOneWay: (path, isLink) => covering.isOneWay(path, isLink),
        isHarmlessLink: (path, target) => isHarmlessLink(path, target, []),
      };
      it.sides = { ends: it.ends, policy, openFiles: (side) => openOnHost(roots[side]) };
      it.sides.cover = (...args) => covering.settle(it.ends, ...args);
      it.sides.sendInBulk = (paths) => sendByTar(roots.host, paths, [...UNPACK, roots.copy]);
      it.mirror = new Mirror(it.sides, new Agreement(it.stored));
    },
    /** By path, why it has not crossed. */
    async flush() {
      it.listed = await it.mirror.flush();
      return Object.fromEntries(it.listed.conflicts.map(({ path, reason }) => [path, reason]));
    },
    /** Gives the titles of what waits. With `how`, it accepts or discards all that, and flushes. */
    async review(how = undefined) {
      await it.flush();
      const titles = [];
      it.diffs = "";
      {
        using store = await Store.open(sandbox.slot, roots.host);
        for (const change of await waitingInCovers(store)) {
          titles.push(change.title);
          it.diffs += await change.diff();
          if (how) await change[how]();
        }
      }
      if (how) await it.flush();
      return titles;
    },
    /** As a start does with the config's. */
    async setRules({ reveal = [], reviewPaths = [] }) {
      using store = await Store.open(sandbox.slot, roots.host);
      sandbox.record.promotion["review-paths"] = reviewPaths;
      await new Survey().update(sandbox, store, { rules: { reveal, reviewPaths } });
    },
    onlyInside: () => it.listed.conflicts.filter((it) => it.onlyInside).map(({ path }) => path),
    [Symbol.dispose]() {
      close();
      shell("/")(`chmod -R u+rwx '${folder.path}'`);
      folder[Symbol.dispose]();
    },
  };
  it.restart();
  return it;
}

export const BOTH = "changed on both sides";
export const other = (side) => side === "host" ? "copy" : "host";

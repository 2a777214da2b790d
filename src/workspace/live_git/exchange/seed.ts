/** Fills the sandbox's git folder: for the first time, or after the agent has emptied it. */

import { toByteString } from "../../../../lib/bytes.ts";
import { lstat, makePrivateFolder, remove } from "../../../../lib/files.ts";
import { isOid } from "../../../../lib/git.ts";
import { randomHex } from "../../../../lib/hash.ts";
import { join } from "node:path";
import type { HostRepository } from "../../../git/host_repository.ts";
import { type Baseline, folderIdentity } from "./baseline.ts";
import { readMarks } from "./marks.ts";
import { isTracking, isWork, itemsOf } from "./merge.ts";
import { blobsOf } from "../../../git/changes.ts";
import { give, tipsOf } from "./objects.ts";
import { overlookedIn, type Pair } from "./pair.ts";
import { configText, givenBy, settingEdits } from "./safe_settings.ts";
import { editGitFolder, type FileEdit } from "./file_edits.ts";
import type { ConfigValues } from "../../../git/config.ts";
import { type Index, type RepositoryState, TOKEN_FILE } from "../../../git/repository_state.ts";

const FOLDERS = ["objects/pack", "refs/heads", "refs/tags", "hooks", "info"];

/**
 * What the sandbox gets for the host's index. Conflicts are left out: inside they would count as a
 * merge of the agent's own, which the host's finishing would never end.
 */
export function indexToGive({ index, tip }: RepositoryState): Index | undefined {
  return index ?? (tip ? { commit: tip, staged: [] } : undefined);
}

/** That index with the files' times, so that git inside need not read every file. */
export async function plainIndex(
  pair: Pair,
  host: HostRepository,
  state: RepositoryState,
  withConflicts = false,
): Promise<Uint8Array | undefined> {
  const [real, copy] = [join(host.repository.gitDir, "index"), join(pair.folder, "index")];
  const info = lstat(real);
  if (!info || !indexToGive(state)) return undefined;
  makePrivateFolder(pair.folder);
  using _ = { [Symbol.dispose]: () => remove(copy) };
  Deno.copyFileSync(real, copy);
  // By this time git tells which entries it cannot rely on.
  Deno.utimeSync(copy, info.mtime!, info.mtime!);
  const git = host.git.with({ GIT_INDEX_FILE: copy });
  if (!state.index && !withConflicts) {
    await git.run(["read-tree", "--reset", "-i", "--no-recurse-submodules", state.tip!]);
  }
  const paths = pair.isLeftOut || overlookedIn(pair).length
    ? await git.fields(["ls-files", "-z"])
    : [];
  const secrets = [...new Set(overlookedIn(pair)).intersection(new Set(paths))];
  const unwanted = ["index.sparse", "index.skipHash", "core.untrackedCache"];
  const plain = unwanted.flatMap((it) => ["-c", `${it}=false`]);
  const mark = (option: string, marked: readonly string[]) =>
    git.run(
      [...plain, "update-index", "--force-write-index", "-z", option, "--stdin"],
      marked.map((path) => `${path}\0`).join(""),
    );
  await mark("--skip-worktree", [...paths.filter((it) => pair.isLeftOut?.(it)), ...secrets]);
  if (secrets.length) await mark("--assume-unchanged", secrets);
  return Deno.readFileSync(copy);
}

/** Replaces the sandbox's index with the host's. */
export async function giveIndex(
  pair: Pair,
  host: HostRepository,
  state: RepositoryState,
): Promise<void> {
  await putIndex(pair, await plainIndex(pair, host, state));
}

export async function putIndex(pair: Pair, index?: Uint8Array): Promise<void> {
  const script =
    'mkdir -p "$GIT_DIR"; cd "$GIT_DIR"; cat >sandbox-index; mv -f sandbox-index index';
  await pair.inner.run(index ? script : 'rm -f "$GIT_DIR/index"', [], index);
}

function formatOf({ insideWorktree }: Pair, host: HostRepository): ConfigValues {
  const isUsual = host.objectFormat === "sha1";
  return new Map([
    ["core.repositoryformatversion", [isUsual ? "0" : "1"]],
    ["extensions.objectformat", isUsual ? [] : [host.objectFormat]],
    ["core.bare", [`${host.isBare}`]],
    ["core.logallrefupdates", ["true"]],
    ["core.worktree", insideWorktree ? [insideWorktree] : []],
  ]);
}

/** Written as files, since git would take a process or a file for each of thousands of refs. */
function refEdits({ refs, symbolicRefs, stashes }: RepositoryState): FileEdit[] {
  const packed = [...refs].filter(([name]) => isWork(name) || isTracking(name))
    .map(([name, oid]) => `${oid} ${name}\n`);
  const log = stashes.toReversed().map(({ oid, message }, index, all) => {
    const before = all[index - 1]?.oid ?? "0".repeat(oid.length);
    return `${before} ${oid} sandbox <> ${Math.floor(Date.now() / 1000)} +0000\t${message}\n`;
  });
  const files = [
    ["packed-refs", packed.join("")],
    ...[...symbolicRefs].filter(([name]) => isTracking(name)).map((
      [name, to],
    ) => [name, `ref: ${to}\n`]),
    ...log.length
      ? [["logs/refs/stash", log.join("")], ["refs/stash", `${stashes[0]!.oid}\n`]]
      : [],
  ];
  return files.map(([name, text]) => ["write", name!, text]);
}

/** For a folder with no repository in it. The token comes last, so a seed that is cut short is known. */
export async function seed(
  pair: Pair,
  host: HostRepository,
  state: RepositoryState,
): Promise<Baseline> {
  const [token, given] = [randomHex(8), givenBy(host, pair)];
  const config: ConfigValues = new Map([...formatOf(pair, host), ...Object.entries(given.config)]);
  const upstreams = [...state.upstreams].map(([branch, to]) =>
    configText(
      new Map(to.split(" ").map((it, at) => [`branch.${branch}.${at ? "merge" : "remote"}`, [it]])),
    )
  );
  const frame: FileEdit[] = [
    ...FOLDERS.map((name): FileEdit => ["folder", name]),
    ["create", "config", toByteString(configText(config)) + upstreams.join("")],
    ...settingEdits({ config: given.config, files: {} }, given),
  ];
  const head: FileEdit = ["write", "HEAD", `${state.head.replace(/^refs/, "ref: refs")}\n`];
  if (!pair.lender) {
    await editGitFolder(pair.inner, [...frame, head]);
    await give(pair, host, [...tipsOf(state), ...blobsOf(state.index?.staged ?? [])], []);
  }
  const [marks] = await Promise.all([readMarks(pair, host, state), giveIndex(pair, host, state)]);
  await editGitFolder(pair.inner, [...frame, ...refEdits(state), head, [
    "write",
    TOKEN_FILE,
    token,
  ]]);
  return {
    token,
    mark: folderIdentity(host.repository.gitDir),
    items: [...itemsOf(state)],
    index: indexToGive(state),
    given,
    marks,
  };
}

/**
 * For a repository inside that we did not fill, or have no baseline of. No ref is agreed, so none is
 * taken for deleted. The host's HEAD wins if it has a commit, and its index too if the two are not
 * on one line of history.
 */
export async function rejoin(
  pair: Pair,
  host: RepositoryState,
  inner: RepositoryState,
): Promise<Baseline> {
  const token = randomHex(8);
  await editGitFolder(pair.inner, [["write", TOKEN_FILE, token]]);
  const tips = host.head === inner.head && host.tip && inner.tip && [host.tip, inner.tip];
  const fork = tips && (await pair.inner.run('git merge-base "$@" || :', tips)).stdout.trim();
  const { head, index } = host.tip ? inner : host;
  return {
    token,
    mark: folderIdentity(pair.repository.gitDir),
    items: [["HEAD", head]],
    index: fork && isOid(fork) ? { commit: fork, staged: [] } : index,
  };
}

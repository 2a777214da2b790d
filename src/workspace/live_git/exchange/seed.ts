/** Fills the sandbox's git folder: for the first time, or after the agent has emptied it. */

import { type Bytes, toByteString } from "../../../../lib/bytes.ts";
import { lstat, makePrivateFolder, remove } from "../../../../lib/files.ts";
import { isOid } from "../../../../lib/git.ts";
import { randomHex } from "../../../../lib/hash.ts";
import { join } from "node:path";
import type { HostRepository } from "../../../git/host_repository.ts";
import { type Ledger, markOf } from "./ledger.ts";
import { readMarks } from "./marks.ts";
import { isTracking, isWork, itemsOf } from "./merge.ts";
import { blobsOf, give, tipsOf } from "./objects.ts";
import type { Pair } from "./pair.ts";
import {
  configText,
  givenBy,
  givingText,
  type Values,
  writing,
} from "../../../git/safe_settings.ts";
import { TOKEN_FILE } from "./report.ts";
import type { Index, RepositoryState } from "./state.ts";

/** Only ever inside, where nothing is trusted anyway. */
export async function inGitFolder({ inner }: Pair, ...lines: Bytes[]): Promise<void> {
  await inner.run('mkdir -p "$GIT_DIR"; cd "$GIT_DIR"; eval "$(cat)"', [], lines.join("\n"));
}

export function empty(pair: Pair): Promise<void> {
  return inGitFolder(pair, 'rm -rf ./* ./.[!.]*; rmdir "$GIT_DIR" 2>/dev/null || :');
}

/**
 * What the sandbox gets for the host's index. Conflicts are left out: inside they would count as a
 * merge of the agent's own, which the host's finishing would never end.
 */
function indexToGive({ index, tip }: RepositoryState): Index | undefined {
  return index ?? (tip ? { commit: tip, staged: [] } : undefined);
}

/** That index with the files' times, so that git inside need not read every file. */
async function plainIndex(
  pair: Pair,
  host: HostRepository,
  state: RepositoryState,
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
  if (!state.index) {
    await git.run(["read-tree", "--reset", "-i", "--no-recurse-submodules", state.tip!]);
  }
  const hidden = pair.isHidden ? (await git.fields(["ls-files", "-z"])).filter(pair.isHidden) : [];
  const plain = ["index.sparse", "index.skipHash", "core.untrackedCache"].flatMap((
    it,
  ) => ["-c", `${it}=false`]);
  await git.run(
    [...plain, "update-index", "--force-write-index", "-z", "--skip-worktree", "--stdin"],
    hidden.map((path) => `${path}\0`).join(""),
  );
  return Deno.readFileSync(copy);
}

/** Replaces the sandbox's index with the host's. */
export async function giveIndex(
  pair: Pair,
  host: HostRepository,
  state: RepositoryState,
): Promise<void> {
  const index = await plainIndex(pair, host, state);
  const script =
    'mkdir -p "$GIT_DIR"; cd "$GIT_DIR"; cat >sandbox-index; mv -f sandbox-index index';
  await pair.inner.run(index ? script : 'rm -f "$GIT_DIR/index"', [], index);
}

function formatOf({ insideWorktree }: Pair, host: HostRepository): Values {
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
function refsText({ refs, symbolicRefs, stashes }: RepositoryState): Bytes[] {
  const packed = [...refs].filter(([name]) => isWork(name) || isTracking(name))
    .map(([name, oid]) => `${oid} ${name}\n`);
  const log = stashes.toReversed().map(({ oid, message }, index, all) => {
    const before = all[index - 1]?.oid ?? "0".repeat(oid.length);
    return `${before} ${oid} sandbox <> ${Math.floor(Date.now() / 1000)} +0000\t${message}\n`;
  });
  return [
    writing("packed-refs", packed.join("")),
    ...[...symbolicRefs].filter(([name]) => isTracking(name)).map(([name, to]) =>
      writing(name, `ref: ${to}\n`)
    ),
    ...log.length
      ? [writing("logs/refs/stash", log.join("")), writing("refs/stash", `${stashes[0]!.oid}\n`)]
      : [],
  ];
}

/** For a folder with no repository in it. The token comes last, so a seed that is cut short is known. */
export async function seed(
  pair: Pair,
  host: HostRepository,
  state: RepositoryState,
): Promise<Ledger> {
  const [token, given] = [randomHex(8), givenBy(host, pair)];
  const config: Values = new Map([...formatOf(pair, host), ...Object.entries(given.config)]);
  const upstreams = [...state.upstreams].map(([branch, to]) =>
    configText(
      new Map(to.split(" ").map((it, at) => [`branch.${branch}.${at ? "merge" : "remote"}`, [it]])),
    )
  );
  const frame = [
    "mkdir -p objects/pack refs/heads refs/tags hooks info",
    `[ -e config ] || { ${
      writing("config", toByteString(configText(config)) + upstreams.join(""))
    }; }`,
    givingText({ config: given.config, files: {} }, given),
  ];
  const head = writing("HEAD", `${state.head.replace(/^refs/, "ref: refs")}\n`);
  if (!pair.lender) {
    await inGitFolder(pair, ...frame, head);
    await give(pair, host, [...tipsOf(state), ...blobsOf(state.index?.staged ?? [])], []);
  }
  const [marks] = await Promise.all([readMarks(host, state), giveIndex(pair, host, state)]);
  await inGitFolder(pair, ...frame, ...refsText(state), head, writing(TOKEN_FILE, token));
  return {
    token,
    mark: markOf(host.repository.gitDir),
    items: [...itemsOf(state)],
    index: indexToGive(state),
    given,
    marks,
  };
}

/**
 * For a repository inside that we did not fill, or have no ledger of. No ref is agreed, so none is
 * taken for deleted. The host's HEAD wins if it has a commit, and its index too if the two are not
 * on one line of history.
 */
export async function rejoin(
  pair: Pair,
  host: RepositoryState,
  inner: RepositoryState,
): Promise<Ledger> {
  const token = randomHex(8);
  await inGitFolder(pair, writing(TOKEN_FILE, token));
  const tips = host.head === inner.head && host.tip && inner.tip && [host.tip, inner.tip];
  const fork = tips && (await pair.inner.run('git merge-base "$@" || :', tips)).stdout.trim();
  const { head, index } = host.tip ? inner : host;
  return {
    token,
    mark: markOf(pair.repository.gitDir),
    items: [["HEAD", head]],
    index: fork && isOid(fork) ? { commit: fork, staged: [] } : index,
  };
}

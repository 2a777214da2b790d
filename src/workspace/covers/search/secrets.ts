/** Decides which files are hidden. */

import { closeSync, constants, fstatSync, openSync, readSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import ignore from "ignore";
import { type Bytes, toByteString } from "../../../../lib/bytes.ts";
import { ifReadable, isWithin, route } from "../../../../lib/files.ts";
import { waitFor } from "../../../../lib/time.ts";
import { repositoryAt, repositoryOf } from "../../../git/layout.ts";
import { hasVariablesName, looksSecret, secretNameOf } from "../../../host/likely_secrets.ts";
import type { AskedBind } from "../../../sandbox/record.ts";
import { digestOf, fileOf } from "../store/contents.ts";
import { fileStamp, identityOf, infoOf } from "../store/stamps.ts";
import { findByInode } from "./by_inode.ts";
import { isStoredAs, namesIn, readIndex, storedAmong } from "./git_index.ts";

export const PEEK_BYTES = 1024 * 1024;
/** A checkout writes its files first, and then the index that says that they are tracked. */
const CHECKOUT_MS = 400;

export interface SecretQuestion {
  /** Files and links with a secret's name. */
  named: readonly string[];
  /** Those that are secrets whatever they are called. For each, whether it holds variables. */
  known: ReadonlyMap<string, boolean>;
  /** Those that were found to be tracked before. */
  tracked: readonly string[];
  isAgentAtWork?: boolean;
  /** Hidden ones that the user's index may yet come to have, as after a `git pull` inside. */
  mayBeAgents?: readonly string[];
  /** Whether these are the bytes of a stand-in, as when the agent has copied one. */
  isStandIn?(data: Uint8Array): boolean;
  /** By `agentsDigest`, files that hold nothing but what the agent wrote. */
  agentsOwn?: readonly string[];
  reveal: readonly string[];
  mounts: readonly AskedBind[];
  roots: readonly string[];
  /** Whether the sandbox has it at all. */
  reaches(path: string): boolean;
}

export interface Secrets {
  /** For each, whether it is a file of variables. */
  hidden: Map<string, boolean>;
  tracked: string[];
  revealed: string[];
  /** The answer holds until one of these changes. */
  watched: string[];
}

type Verdict = "plain" | "tracked" | "secret";

export const agentsDigest = (path: string, text: Bytes): string => digestOf(path, fileOf(text));

/** The start of a file. The agent can put a pipe in its place, and Deno's own open would wait for that. */
function peek(path: string): Uint8Array | undefined {
  return ifReadable(() => {
    const file = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
    try {
      const data = new Uint8Array(Math.min(fstatSync(file).size, PEEK_BYTES));
      return data.subarray(0, readSync(file, data));
    } finally {
      closeSync(file);
    }
  });
}

/** The index that can change the verdict on that file, though the file stays as it is. */
function indexOver(path: string, { mayBeAgents }: SecretQuestion): string[] {
  const worktree = mayBeAgents?.includes(path) && ifReadable(() => repositoryOf(dirname(path)));
  return worktree ? [join(repositoryAt(worktree).gitDir, "index")] : [];
}

function revealer({ reveal, mounts }: SecretQuestion): (path: string) => boolean {
  const rules = ignore({ ignorecase: false, allowRelativePaths: true }).add(reveal);
  return (path) =>
    mounts.some(({ source }) =>
      source === path
        ? !!secretNameOf(path)
        : isWithin(path, source) && rules.ignores(relative(source, path))
    );
}

export class SecretSearch {
  /** By path. Each holds while the file has that stamp. */
  #verdicts = new Map<string, { stamp: string; verdict: Verdict; twins: string[] }>();

  /**
   * That the index names a file is not enough, since the agent can stage any name. That it holds the
   * same bytes is: the agent could read those through git anyway.
   */
  async #trackedIn(
    worktree: string,
    files: [string, Uint8Array?][],
    it: SecretQuestion,
  ): Promise<string[]> {
    const { gitDir } = repositoryAt(worktree);
    await waitFor(() => !infoOf(join(gitDir, "index.lock")), CHECKOUT_MS);
    const names = namesIn(worktree, files.map(([path]) => path));
    const { blobs, overlooked } = await readIndex(worktree, names);
    const isUsers = it.roots.some((root) => isWithin(root, worktree));
    // A checkout inside writes its files some time before the user's index follows.
    const fresh = files.filter(([path]) => it.isAgentAtWork && !it.known.has(path));
    const isInObjects = await storedAmong(
      worktree,
      fresh.flatMap(([, data]) => data ? [data] : []),
    );
    return files.filter(([path, data], index) => {
      if (data && isInObjects.has(data)) return true;
      const oids = blobs.get(names[index]!);
      const isEdited = !it.known.has(path) && !overlooked.has(names[index]!) &&
        (isUsers || it.tracked.includes(path));
      return oids && (isEdited || data && isStoredAs(data, oids));
    }).map(([path]) => path);
  }

  /** `files` has, for each, the names by which it is reached. */
  async #judge(files: Map<string, string[]>, it: SecretQuestion): Promise<void> {
    const verdicts = new Map([...this.#verdicts].filter(([path]) => files.has(path)));
    const suspects: [string, Uint8Array?][] = [];
    for (const [path, names] of files) {
      const stamp = `${names} ${it.known.has(path)} ${
        [path, ...indexOver(path, it)].map((file) => fileStamp(file))
      }`;
      if (verdicts.get(path)?.stamp === stamp) continue;
      const data = peek(path);
      const text = new TextDecoder().decode(data);
      const isSuspect = !data || it.known.has(path) ||
        names.some((it) => looksSecret(it, text)) && !it.isStandIn?.(data) &&
          !it.agentsOwn?.includes(agentsDigest(path, toByteString(data)));
      const info = infoOf(path);
      const twins = isSuspect && info?.nlink! > 1
        ? (await findByInode(it.roots, `${info!.ino}`)).paths
        : [];
      verdicts.set(path, { stamp, verdict: isSuspect ? "secret" : "plain", twins });
      if (isSuspect) suspects.push([path, data]);
    }
    const byRepository = Map.groupBy(
      suspects,
      ([path]) => ifReadable(() => repositoryOf(dirname(path))),
    );
    await Promise.all([...byRepository].map(async ([worktree, files]) => {
      const tracked = worktree ? await this.#trackedIn(worktree, files, it) : [];
      for (const path of tracked) verdicts.get(path)!.verdict = "tracked";
    }));
    this.#verdicts = verdicts;
  }

  async find(it: SecretQuestion): Promise<Secrets> {
    const isRevealed = revealer(it);
    const found: Secrets = { hidden: new Map(), tracked: [], revealed: [], watched: [] };
    const files = new Map<string, string[]>();
    const revealed = new Set<string | undefined>();
    for (const path of new Set([...it.named, ...it.known.keys()])) {
      const { links, end } = route(path);
      found.watched.push(...links, ...end ? [end] : [], ...indexOver(path, it));
      if (!end || !infoOf(end)?.isFile || !it.reaches(end)) continue;
      if (isRevealed(path) || isRevealed(end)) revealed.add(identityOf(end));
      files.set(end, [...files.get(end) ?? [], secretNameOf(path) ?? ""]);
    }
    found.revealed = [...files.keys()].filter((path) => revealed.has(identityOf(path)));
    found.revealed.forEach((path) => files.delete(path));
    await this.#judge(files, it);
    for (const [path, names] of files) {
      const { verdict, twins } = this.#verdicts.get(path)!;
      if (verdict === "tracked") found.tracked.push(path);
      if (verdict !== "secret") continue;
      const hasVariables = it.known.get(path) || names.some(hasVariablesName);
      const others = twins.filter((twin) =>
        identityOf(twin) === identityOf(path) && it.reaches(twin)
      );
      for (const name of [path, ...others]) found.hidden.set(name, hasVariables);
    }
    return found;
  }
}

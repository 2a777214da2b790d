/** Makes the commit that the agent gets: the user's tree, less what is left out, with no history. */

import { lstat, realPath } from "../../../lib/files.ts";
import { type Bytes, toText } from "../../../lib/bytes.ts";
import { type Entry, GITLINK, modeOf, oidOf } from "../../../lib/git.ts";
import { join } from "node:path";
import { OverLimit } from "../../../lib/process.ts";
import { holdsCredential } from "../../host/likely_secrets.ts";
import { asEnvironment, type Identity } from "./identity.ts";
import type { PathTest } from "../paths/snapshot_lists.ts";
import type { Quarantine } from "../../git/quarantine.ts";
import { UserRepository } from "./user_repository.ts";

interface Gathered {
  files: Map<Bytes, Entry>;
  objectFolders: string[];
  notices: string[];
  secrets: Bytes[];
}

interface Choice {
  isLeftOut: PathTest;
  isSuspected: PathTest;
}

/** A larger file is no key, and no list of them. */
const MAX_SECRET_BYTES = 16 * 1024 * 1024;

async function isSecret({ git }: UserRepository, entry: Entry): Promise<boolean> {
  try {
    const { stdout } = await git.run(
      ["cat-file", "blob", oidOf(entry)],
      undefined,
      MAX_SECRET_BYTES,
    );
    return holdsCredential(stdout);
  } catch (error) {
    if (error instanceof OverLimit) return false;
    throw error;
  }
}

async function openSubmodule(folder: string, commit: string): Promise<UserRepository | undefined> {
  if (realPath(folder) !== folder || !lstat(join(folder, ".git"))) return undefined;
  const repository = await UserRepository.open(folder);
  return await repository.git.resolve(`${commit}^{commit}`) ? repository : undefined;
}

/** A submodule's files take its place, as they are at the commit that its parent records. */
async function gather(
  into: Gathered,
  repository: UserRepository,
  commit: string | undefined,
  prefix: Bytes,
  choice: Choice,
): Promise<void> {
  into.objectFolders.push(repository.objects);
  const files = await repository.git.files(commit);
  for (const [name, entry] of files) {
    const path = prefix + name;
    if (choice.isLeftOut(path)) continue;
    const isSubmodule = modeOf(entry) === GITLINK;
    if (!isSubmodule && choice.isSuspected(path) && await isSecret(repository, entry)) {
      into.secrets.push(path);
      continue;
    }
    const submodule = isSubmodule &&
      await openSubmodule(join(repository.root, toText(name)), oidOf(entry));
    if (submodule) await gather(into, submodule, oidOf(entry), `${path}/`, choice);
    else into.files.set(path, entry);
    if (isSubmodule && !submodule) {
      into.notices.push(`The submodule ${toText(path)} is not checked out, so it is empty inside.`);
    }
  }
  const hasAttributes = [...files.keys()].some((path) => path.endsWith(".gitattributes"));
  const [filtered] = hasAttributes ? await repository.filtered([...files.keys()]) : [];
  if (filtered) {
    into.notices.push(
      `Files under a git filter such as LFS (${
        toText(prefix + filtered)
      }) are inside as git stores ` +
        "them, which for LFS is a pointer. Commits that change them wait for review.",
    );
  }
}

export async function makeSeedCommit(
  repository: UserRepository,
  quarantine: Quarantine,
  subject: Choice & {
    commit?: string;
    identity: Identity;
    message: string;
    parents: string[];
  },
): Promise<{ commit: string; pack: Uint8Array; notices: string[]; secrets: Bytes[] }> {
  const gathered: Gathered = { files: new Map(), objectFolders: [], notices: [], secrets: [] };
  await gather(gathered, repository, subject.commit, "", subject);
  const { notices, secrets } = gathered;
  // The agent keeps the version that it has, or the offer would read as a deletion.
  const had = await quarantine.git.files(secrets.length ? subject.parents[0] : undefined);
  for (const path of secrets.filter((it) => had.has(it))) gathered.files.set(path, had.get(path)!);
  using scratch = quarantine.scratch([]);
  const git = scratch.git.with(asEnvironment(subject.identity));
  await git.stage([...gathered.files].map(([path, after]) => ({ path, after })));
  const tree = await git.line(["write-tree", "--missing-ok"]);
  // Only now: git touches a borrowed object whenever it would have written the same one.
  scratch.borrow(gathered.objectFolders);
  const parents = subject.parents.flatMap((parent) => ["-p", parent]);
  const commit = await git.line(["commit-tree", tree, ...parents, "-m", subject.message]);
  return { commit, pack: await git.pack(commit, subject.parents), notices, secrets };
}

/** Where another branch of the agent's starts out in the user's repository. */

import { Failure } from "../../../lib/errors.ts";
import { type Bytes, toText } from "../../../lib/bytes.ts";
import type { Git } from "../../../lib/git.ts";
import { lines } from "../../../lib/text.ts";
import { settle } from "./checkout.ts";
import { reattribute } from "./identity.ts";
import type { InnerRepository } from "../../git/inner_repository.ts";
import { BRANCH_PREFIX, type Ledger } from "./ledger.ts";
import type { Snapshot } from "./snapshot.ts";
import type { UserRepository } from "./user_repository.ts";
import { tipOf } from "./heads.ts";

const MAX_SEARCHED = 2000;

/** The newest commits of a line, each with its author's date and its message. */
async function signatures(git: Git, tip: string): Promise<{ id: string; signature: Bytes }[]> {
  const format = ["--format=%x00%H%x00%at %B%x00", "--encoding=UTF-8"];
  const range = ["--first-parent", `--max-count=${MAX_SEARCHED}`, tip, "--"];
  const fields = await git.fields(["rev-list", ...format, ...range]);
  return fields.flatMap((id, at) => at % 3 === 1 ? [{ id, signature: fields[at + 1] ?? "" }] : []);
}

/**
 * The last commit that `tip` shares with what has been promoted, and the user's commit that it
 * became. A promoted commit keeps its date and its message, also when the user rebases it.
 */
async function forkPoint(
  { quarantine: { git }, settings }: Snapshot,
  repository: UserRepository,
  { entries: { branch, promoted, seed, seedOf, identity } }: Ledger,
  tip: string,
): Promise<{ promoted: string; start?: string }> {
  const shared = await git.ask(["merge-base", tip, promoted]);
  const users = await repository.tip(branch);
  if (shared && shared !== seed && users) {
    const author = repository.author(settings.promotion);
    const landed = Map.groupBy(await signatures(repository.git, users), (it) => it.signature);
    for (const { id, signature } of await signatures(git, shared)) {
      const twins = landed.get(reattribute(signature, identity, author));
      if (twins?.length === 1) return { promoted: id, start: twins[0]!.id };
    }
  }
  if (seedOf === null) return { promoted: seed };
  const taken = seedOf && await repository.git.resolve(`${seedOf}^{commit}`);
  if (taken || !users) return { promoted: seed, start: taken };
  const takenAt = lines(await git.line(["rev-list", "--format=%ct", "-1", seed])).at(-1);
  const then = await repository.git.line(
    ["rev-list", "-1", "--first-parent", `--min-age=${takenAt}`, users, "--"],
  );
  return { promoted: seed, start: then || users };
}

async function checkName({ git }: UserRepository, branch: string): Promise<void> {
  const ref = `refs/heads/${branch}`;
  if (await git.ask(["check-ref-format", ref]) === undefined) {
    throw new Failure(`"${branch}" is not a valid branch name`, "Have the agent rename it.");
  }
  const others = await git.line(["for-each-ref", "--format=%(refname)", "refs/heads"]);
  // Some filesystems take two spellings for one name.
  const [wanted, folder] = [`${ref.toLowerCase()}/`, (it: string) => `${it.toLowerCase()}/`];
  const clash = lines(others).find((it) =>
    wanted.startsWith(folder(it)) || folder(it).startsWith(wanted)
  );
  if (!clash) return;
  const name = toText(clash).slice("refs/heads/".length);
  throw new Failure(
    `your branch ${name} is in the way of ${branch}, and did not come from that branch inside`,
    "Rename yours with `git branch -m`, or have the agent rename its own.",
  );
}

/** The ledger of the agent's branch `name`. One that the user does not have begins at its fork. */
export async function ledgerOfBranch(
  snapshot: Snapshot,
  inner: InnerRepository,
  main: Ledger,
  name: string,
): Promise<Ledger> {
  const repository = await snapshot.repository();
  const branch = BRANCH_PREFIX + name;
  const known = main.others.find(({ source }) => source === name);
  if (known) await settle(repository, known);
  if (known && !known.entries.isUnborn && await repository.tip(branch)) return known;
  await checkName(repository, branch);
  const tip = await tipOf(inner, name);
  await snapshot.fetch(main, inner, tip);
  return main.beginOther(name, await forkPoint(snapshot, repository, main, tip));
}

/**
 * Commits that waited for review when the sandbox's git folder went, as at `down`. Kept refs hold
 * them, and `accept` still moves the branches that they were on.
 */

import { dirname, join } from "node:path";
import { toText } from "../../../lib/bytes.ts";
import { remove } from "../../../lib/files.ts";
import { readStored, writeStored } from "../../../lib/stored.ts";
import { fromFolder, some } from "../../../lib/wording.ts";
import { HostRepository, isRepository } from "../../git/host_repository.ts";
import type { Repository } from "../../git/layout.ts";
import type { Slot } from "../../sandbox/sandbox.ts";
import type { WaitingChange } from "../../sandbox/waiting_change.ts";
import { digestOf } from "../covers/store/contents.ts";
import { HELD, type Held } from "./exchange/baseline.ts";
import { KEPT } from "./exchange/keeping.ts";
import { moveAlone } from "./exchange/late_moves.ts";
import { diffOfVersion } from "./version_diff.ts";
import * as v from "valibot";

const text = v.string();
const LEFT = v.object({
  ...HELD.entries,
  repository: v.object({ worktree: text, gitDir: text, common: text }),
});

type Left = v.InferOutput<typeof LEFT>;

const FORMAT = {
  version: 1,
  shape: v.object({ all: v.array(LEFT) }),
  remedy: `Delete it. The commits are in your repository, under ${KEPT}.`,
};

const fileOf = ({ host, id }: Slot): string => join(host.stateDir, "left-commits", `${id}.json`);

const readLeft = (slot: Slot): Left[] => readStored(fileOf(slot), FORMAT)?.all ?? [];

const idOf = ({ repository, moves }: Left): string =>
  digestOf(JSON.stringify([repository.gitDir, moves.map(({ key, to }) => [key, to])]));

function writeLeft(slot: Slot, all: readonly Left[]): void {
  if (all.length) writeStored(fileOf(slot), FORMAT, { all });
  else remove(fileOf(slot));
}

export function leaveCommits(
  slot: Slot,
  { worktree, gitDir, common }: Repository,
  { changes, moves }: Held,
): void {
  const repository = { worktree, gitDir, common };
  const left = { repository, moves, changes: changes.filter(({ place }) => place) };
  writeLeft(slot, [...readLeft(slot).filter((it) => idOf(it) !== idOf(left)), left]);
}

export const forgetLeftCommits = (slot: Slot): void => writeLeft(slot, []);

export function waitingLeft(slot: Slot, project: string): WaitingChange[] {
  return readLeft(slot).filter(({ repository }) => isRepository(repository)).map((left) => {
    const { repository, changes, moves } = left;
    const pathOf = (path: string) => join(repository.worktree, toText(path));
    const forget = () => writeLeft(slot, readLeft(slot).filter((it) => idOf(it) !== idOf(left)));
    const paths = [...new Set(changes.map(({ path }) => pathOf(path)))];
    const places = [...new Set(changes.map(({ place }) => `in ${place}`))];
    return {
      id: idOf(left),
      paths,
      title: `${some(paths.map((it) => fromFolder(project, it)))} (${some(places, 3)})`,
      async diff() {
        const { git } = await HostRepository.open(repository);
        const diffs = [];
        for (const change of changes) {
          const heading = `${fromFolder(project, pathOf(change.path))}, in ${change.place}:`;
          if (changes.length > 1) diffs.push(heading);
          diffs.push(await diffOfVersion(git, dirname(fileOf(slot)), change));
        }
        return diffs.join("\n");
      },
      async accept() {
        const unmoved = await moveAlone(await HostRepository.open(repository), moves);
        if (!unmoved) return "It still waits, since git is at work in your repository.";
        forget();
        return unmoved.length
          ? `You have moved on since, so merge it yourself: ${some(unmoved)}`
          : "";
      },
      discard() {
        forget();
        return Promise.resolve(`The agent's commits stay under ${KEPT} until you delete them.`);
      },
    };
  });
}

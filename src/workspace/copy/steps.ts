/** Plans the filtered copies and their volumes. The `sync` feature keeps them in step. */

import type { Steps } from "../../sandbox/feature.ts";
import { findMountedRepositories } from "../../git/mounted_repositories.ts";
import { valueOf } from "../../sandbox/slice.ts";
import { hasMirrors, MIRRORS } from "./slices.ts";
import { programImage } from "../../image/own_program.ts";
import { isWithin, remove } from "../../../lib/files.ts";
import { helperSpec, volumeAt } from "../../engine/helpers.ts";
import { claimCopies } from "./container.ts";
import { relative } from "node:path";
import { planMirrors } from "./plan.ts";

export const steps: Steps = {
  plan({ config, prefix, unshared, asked, engine, account }) {
    const planned = planMirrors(config, prefix, unshared);
    const others = planned.length
      ? [...findMountedRepositories(asked).flatMap(({ points }) => points), ...config.volumes]
      : [];
    const mirrors = planned.map(({ link: _, ...it }) => ({
      ...it,
      covered: [
        ...it.covered,
        ...others.filter((path) => isWithin(path, it.target)).map((path) =>
          relative(it.target, path)
        ),
      ],
    }));
    const root = { image: programImage(engine.facts), binds: [] };
    return {
      mounts: mirrors.map(({ volume, target, readonly }) => ({
        ...volumeAt(volume, target),
        readonly,
      })),
      links: planned.flatMap(({ link }) => link ?? []),
      helpers: mirrors.map(({ volume }) =>
        helperSpec(engine, "copyServer", [], {
          root,
          mounts: [volumeAt(volume, "/copy")],
          user: account,
        })
      ),
      slices: [valueOf(MIRRORS, mirrors)],
    };
  },

  makeVolumes: claimCopies,

  move(sandbox, moved) {
    sandbox.set(MIRRORS, sandbox.read(MIRRORS).map((it) => ({ ...it, source: moved(it.source) })));
  },

  beforeStop: (sandbox) =>
    Promise.resolve(() => {
      // What the two sides agreed on goes with the copy.
      for (const { volume } of sandbox.record.stage === "planned" ? sandbox.read(MIRRORS) : []) {
        for (const ending of ["jsonl", "drafts", "covered.json"]) {
          remove(sandbox.slot.path(`${volume}.${ending}`));
        }
      }
    }),

  /** A copy's files go back to the user, but no `.git` among them does. */
  searches: (sandbox) => ({
    folders: (hasMirrors(sandbox) ? sandbox.read(MIRRORS) : []).map((
      { target },
    ) => ["histories", target]),
  }),
};

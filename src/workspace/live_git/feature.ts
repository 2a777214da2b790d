/** Git in live mode: a git folder of the sandbox's own in place of each of the user's. */

import type { Feature } from "../../sandbox/feature.ts";
import {
  GIT_SETTINGS,
  GIT_VOLUMES,
  gitVolumesOf,
  hasGitSettings,
  NESTED_VOLUME,
  ROUTES_REMOTES,
  SETTINGS_FOLDER,
} from "./slices.ts";
import { authorLines, findAuthors } from "./authors.ts";

const TEMPLATE = `"$HOME/${SETTINGS_FOLDER}/template"`;

/** The template marks a repository as the agent's. A test suite has a HOME of its own, but keeps this. */
const USE_TEMPLATE = `[ ! -d ${TEMPLATE} ] || export GIT_TEMPLATE_DIR=${TEMPLATE}`;

export const liveGit: Feature = {
  slices: [GIT_VOLUMES, NESTED_VOLUME, GIT_SETTINGS, ROUTES_REMOTES],
  load: () => import("./steps.ts"),
  holds: hasGitSettings,
  beforeCommand: findAuthors,
  environment: ({ record }) => ({
    defaults: record.askedBinds.length ? [USE_TEMPLATE, ...authorLines()] : [],
    // The top of a subfolder's repository lies beyond its mount.
    overrides: record.askedBinds[0]?.prefix ? ["export GIT_DISCOVERY_ACROSS_FILESYSTEM=1"] : [],
  }),
  volumes: (sandbox) => gitVolumesOf(sandbox).map((name) => ({ name, goesWith: "sandbox" })),
};

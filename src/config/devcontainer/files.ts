/** Where a project keeps its devcontainer.json. */

import { UsageError } from "../../../lib/errors.ts";
import { ifReadable, list, lstat } from "../../../lib/files.ts";
import { join } from "node:path";
import { NAME_PATTERN } from "../tables/names.ts";

const USUAL = [".devcontainer/devcontainer.json", ".devcontainer.json"];

export interface DevcontainerFile {
  /** From the project's root. */
  path: string;
  /** For one in a folder of its own, which `--container` chooses. */
  name?: string;
}

/** In the order that the specification gives. */
export function findFiles(root: string): DevcontainerFile[] {
  const named = (ifReadable(() => list(join(root, ".devcontainer"))) ?? [])
    .filter((name) => NAME_PATTERN.test(name))
    .map((name) => ({ path: `.devcontainer/${name}/devcontainer.json`, name }));
  return [...USUAL.map((path) => ({ path })), ...named]
    .filter(({ path }) => ifReadable(() => lstat(join(root, path))));
}

export function chooseFile(root: string, container: string | undefined): DevcontainerFile {
  const all = findFiles(root);
  const chosen = container && all.find(({ name }) => name === container) ||
    all.find(({ name }) => !name || all.length === 1);
  if (chosen) return chosen;
  if (!all.length) {
    throw new UsageError(
      `--from devcontainer: ${root} has no ${USUAL.join(" or ")}`,
      "If the sandbox remembers that flag, `--from sandbox` takes it back.",
    );
  }
  throw new UsageError(
    `this project has several dev containers: ${all.map(({ name }) => name).join(", ")}`,
    "Choose one with --container.",
  );
}

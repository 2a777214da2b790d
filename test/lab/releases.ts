/** Sandboxes as the released executables really leave them. */

import { FIXTURES, project } from "./mod.ts";

export const [FIRST, SECOND] = ["0265ed5", "051c9b1"];
export const RELEASES = [FIRST, SECOND];

/** A project whose config that release has approved. `box.old` runs a shell line with its `sandbox`. */
export async function approvedBy(release, files, env = {}) {
  const box = await project(files);
  const program = `${FIXTURES}/released-${release}/sandbox`;
  box.old = (script, options) =>
    box.host(`sandbox() { ${program} "$@"; }\n${script}`, { env, ...options });
  box.oldProgram = program;
  await box.old("sandbox trust --yes");
  return box;
}

export const commit = (file) => `echo ${file} >${file}; git add ${file}; git commit -qm ${file}`;

/** Whatever the engine still has of a sandbox, its helpers included. */
export async function leftovers(box, id) {
  const names = `${await box.engine("ps", "--all", "--format={{.Names}}")}\n${await box.engine(
    "volume",
    "ls",
    "--quiet",
  )}`;
  return names.split("\n").filter((name) => name.includes(id));
}

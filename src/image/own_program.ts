/** Runs this same build in a helper container: mounted if the engine is local, otherwise as an image. */

import { list, temporaryFolder } from "../../lib/files.ts";
import { basename, join } from "node:path";
import { buildId, programFolder, selfCommand, selfFootprint } from "../../lib/self.ts";
import { shownInPlace } from "../engine/container.ts";
import type { Engine } from "../engine/engine.ts";
import { PERMISSION_FLAGS } from "../host/permissions.ts";
import { build, makeOnce } from "./build.ts";
import { ensureHelper, helperImage } from "./helper.ts";
import { KIND_LABEL } from "./labels.ts";
import { runStep } from "./recipe.ts";
import type { EngineFacts } from "../engine/facts.ts";
import { traitsOf } from "../engine/traits.ts";
import type { RootFiles } from "../engine/helpers.ts";
import INSTALL_DENO from "./install_deno.sh" with { type: "text" };

export type OwnProgram = RootFiles & { command: string[]; env: Record<string, string> };

export const PROGRAM_KIND = "program";

/** The npm packages of the Deno that the build uses. scripts/lib/setup.sh pins the same ones. */
export const LINUX_DENO = {
  version: "2.9.6",
  x64: "3md4TKLCuzsLDmfOoC5KN7NAZaxSVkMgm64vg6foD00JBADCpYS2/5QqXfzgnP5ZQz3iLP9vBQJtEgc116OAoQ==",
  arm64: "poqhoH9B3nYloigEMPT5t8HY+wBeiuea1An5Q7fqgJzP0SYmWsoS/oUnWO/pEiA4ofzIBy1Elt/in58xKtxEoQ==",
};

const FOLDER = "/opt/sandbox";
const START = `${FOLDER}/program/start`;

const START_SCRIPT = `#!/bin/sh
export SANDBOX_LAUNCHER=${START} DENO_DIR=/dev/shm/deno DENO_NO_UPDATE_CHECK=1
exec ${FOLDER}/deno run --no-config --no-lock --no-npm --no-remote --no-code-cache \\
  ${PERMISSION_FLAGS.join(" ")} ${FOLDER}/program/main.js "$@"
`;

/** The builder keeps the step that installs Deno, so an upgrade adds only our own few files. */
async function buildProgram(engine: Engine, reference: string): Promise<void> {
  await ensureHelper(engine);
  using folder = temporaryFolder("program-");
  const context = folder.path;
  const put = (name: string, text: string) => {
    Deno.writeTextFileSync(join(context, name), text);
    Deno.chmodSync(join(context, name), 0o755);
  };
  put(basename(START), START_SCRIPT);
  for (const name of list(programFolder()).filter((name) => name.endsWith(".js"))) {
    put(name, Deno.readTextFileSync(join(programFolder(), name)));
  }
  const { version, x64, arm64 } = LINUX_DENO;
  const dockerfile = [
    `FROM ${helperImage(engine.facts)}`,
    `WORKDIR ${FOLDER}`,
    runStep(`mkdir program\n${INSTALL_DENO}`, [version, x64, arm64]),
    "COPY . program/\n",
  ].join("\n");
  await build(engine, { reference, labels: { [KIND_LABEL]: PROGRAM_KIND }, dockerfile, context });
}

export const programImage = (engine: EngineFacts): string =>
  `${traitsOf(engine).images.program}:${buildId()}`;

export async function ownProgram(engine: Engine, helper: RootFiles): Promise<OwnProgram> {
  if (engine.facts.remote) {
    const image = programImage(engine.facts);
    const saying = "Adding this version of sandbox to the helper image";
    await makeOnce(engine, image, saying, () => buildProgram(engine, image));
    return { image, binds: [], command: [START], env: {} };
  }
  const { paths, env } = selfFootprint();
  return {
    ...helper,
    binds: [...helper.binds, ...paths.map(shownInPlace)],
    command: selfCommand(),
    env,
  };
}

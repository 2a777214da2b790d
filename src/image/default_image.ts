/** What `image = "host"` means on an engine that cannot use our /usr. No project has a say in it. */

import { sha256 } from "../../lib/hash.ts";
import { LANGUAGES } from "../config/tables/languages.ts";
import type { Recipe } from "../config/model.ts";
import type { Engine } from "../engine/engine.ts";
import { build, makeOnce } from "./build.ts";
import type { BuiltImage } from "./built_image.ts";
import { helperImage } from "./helper.ts";
import { HASH_LABEL, KIND_LABEL } from "./labels.ts";
import { recipeDockerfile } from "./recipe.ts";

export const DEFAULT_PACKAGES = `build-essential file jq less openssh-client procps python3
  python3-pip python3-venv ripgrep unzip xz-utils`.split(/\s+/);

/** One for each set of agents. They differ in their last layer alone. */
export async function planDefaultImage(
  { facts }: Engine,
  tools: Recipe["tools"],
): Promise<BuiltImage> {
  const names = tools.map(({ name }) => name);
  const dockerfile = recipeDockerfile({
    kind: "recipe",
    base: helperImage(facts),
    packages: DEFAULT_PACKAGES,
    languages: { node: { version: "22", manager: LANGUAGES.node.bundled } },
    tools,
  });
  const hash = await sha256(dockerfile);
  const reference = `localhost/ws-default:${[...names.slice(0, 1), hash.slice(0, 12)].join("-")}`;
  const labels = { [KIND_LABEL]: "default", [HASH_LABEL]: hash };
  return { job: { reference, labels, dockerfile }, hash, requests: [] };
}

export function ensureDefaultImage(engine: Engine, { job }: BuiltImage): Promise<void> {
  const saying =
    `Building the default image, ${job.reference}: Debian with git, node, python and a ` +
    "compiler. This takes a few minutes, once.";
  return makeOnce(engine, job.reference, saying, () => build(engine, job));
}

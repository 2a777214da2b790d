/** `net helper`. */

import { Failure, UsageError } from "../../../lib/errors.ts";
import { print, printJson, progress } from "../../../lib/report.ts";
import { imageReference } from "../../config/schema/fields.ts";
import { detectEngine } from "../../engine/select/detect.ts";
import {
  DEFAULT_HELPER_BASE,
  helperImage,
  hostHasNft,
  installedHelper,
  installHelper,
} from "../../image/helper.ts";
import { KIND_LABEL } from "../../image/labels.ts";
import { PROGRAM_KIND } from "../../image/own_program.ts";
import { loadingMethod } from "../../lifecycle/start/start_containers.ts";
import { openRuntime } from "../checks/machine.ts";
import type { Handler, Options } from "../invocation/options.ts";
import { openEngine } from "../../engine/select/open.ts";

async function open(options: Options) {
  const { host, choice } = await openRuntime(options);
  const engine = openEngine(await detectEngine(host, choice));
  return { host, engine, image: helperImage(engine.facts), kind: await installedHelper(engine) };
}

export const install: Handler = async (options) => {
  if (options.base !== undefined && !imageReference.safeParse(options.base).success) {
    throw new UsageError(`--base: "${options.base}" is not an image reference`);
  }
  const { engine, image, kind } = await open(options);
  const base = options.base ??
    (engine.facts.remote || !hostHasNft() ? DEFAULT_HELPER_BASE : undefined);
  if (!options.base && (kind === "helper-built" || kind && !base)) {
    return progress(`${image} is installed already.`);
  }
  await installHelper(engine, base);
  progress(`Installed ${image}.`);
};

export const status: Handler = async (options) => {
  const { host, engine, image, kind } = await open(options);
  const method =
    loadingMethod(engine.facts, host, engine.facts.remote || kind === "helper-built") ?? null;
  if (options.json) {
    return printJson({
      installed: !!kind,
      image,
      runtime: engine.facts.name,
      method,
    });
  }
  const source = kind === "helper-built" ? "with tools of its own" : "using your /usr";
  print(`The helper image is ${kind ? `installed, ${source}` : "not installed"}.`);
  print(
    !method
      ? "No rules can be loaded: run `sandbox net helper install`."
      : `Rules are loaded ${
        method === "nsenter" ? "with nsenter and nft" : "by a short-lived helper container"
      }.`,
  );
};

export const uninstall: Handler = async (options) => {
  const { engine: asked, image } = await open(options);
  const engine = await asked.builder();
  const [kind] = await engine.images([image]);
  // These are built on it, and are made again when they are needed.
  for (
    const { tags } of await engine.images(
      await engine.labelled("image", `${KIND_LABEL}=${PROGRAM_KIND}`),
    )
  ) {
    for (const tag of tags) await engine.removeUnused("image", tag);
  }
  if (kind && !await engine.removeUnused("image", image)) {
    throw new Failure(
      "a sandbox still uses the helper image",
      "`sandbox ls` lists them, and `sandbox down` removes one.",
    );
  }
  progress(kind ? `Removed ${image}.` : "The helper image is not installed.");
};

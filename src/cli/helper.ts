/** `net helper`. */

import { Failure, UsageError } from "../../lib/errors.ts";
import { print, printJson, progress } from "../../lib/report.ts";
import { imageReference } from "../config/fields.ts";
import { detectEngine } from "../engine/detect.ts";
import { Engine } from "../engine/engine.ts";
import {
  DEFAULT_HELPER_BASE,
  HELPER_IMAGE,
  helperKind,
  hostHasNft,
  installHelper,
} from "../image/helper.ts";
import { loadingMethod } from "../sandbox/boot.ts";
import { openRuntime } from "./machine.ts";
import type { Handler, Options } from "./options.ts";

async function open(options: Options) {
  const { host, runtime } = await openRuntime(options);
  const engine = new Engine(await detectEngine(host, runtime));
  return { host, engine, kind: helperKind(await engine.images([HELPER_IMAGE])) };
}

export const install: Handler = async (options) => {
  if (options.base !== undefined && !imageReference.safeParse(options.base).success) {
    throw new UsageError(`--base: "${options.base}" is not an image reference`);
  }
  const { engine, kind } = await open(options);
  const base = options.base ??
    (engine.facts.remote || !hostHasNft() ? DEFAULT_HELPER_BASE : undefined);
  if (!options.base && (kind === "helper-built" || kind && !base)) {
    return progress(`${HELPER_IMAGE} is installed already.`);
  }
  await installHelper(engine, base);
  progress(`Installed ${HELPER_IMAGE}.`);
};

export const status: Handler = async (options) => {
  const { host, engine, kind } = await open(options);
  const method = loadingMethod(engine.facts, host, kind === "helper-built") ?? null;
  if (options.json) {
    return printJson({
      installed: !!kind,
      image: HELPER_IMAGE,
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
  const { engine, kind } = await open(options);
  if (kind && !await engine.removeUnused("image", HELPER_IMAGE)) {
    throw new Failure(
      "a sandbox still uses the helper image",
      "`sandbox ls` lists them, and `sandbox down` removes one.",
    );
  }
  progress(kind ? `Removed ${HELPER_IMAGE}.` : "The helper image is not installed.");
};

import { print, printJson } from "../../lib/report.ts";
import { resolveConfig, type Resolved, resolveEach } from "../config/resolve.ts";
import { detectEngine } from "../engine/detect.ts";
import { Engine } from "../engine/engine.ts";
import { currentBuild, ensureBuilt, planBuild } from "../image/built_image.ts";
import { ensurePulled } from "../image/pull.ts";
import { requireTrust } from "./consent.ts";
import { openProject } from "./context.ts";
import { openConfig } from "./load_config.ts";
import type { Handler, Options } from "./options.ts";

async function buildOne(
  resolved: Resolved,
  { cache = true, dryRun }: Options,
): Promise<{ image: string; result: string }> {
  const { image, runtime } = resolved.config;
  if (image.kind === "host") return { image: "host", result: "needs no build" };
  const engine = new Engine(await detectEngine(resolved.sources.host, runtime));
  if (image.kind === "reference") {
    const isMissing = dryRun
      ? !(await engine.images([image.reference])).length
      : await ensurePulled(engine, image.reference);
    return {
      image: image.reference,
      result: !isMissing ? "present" : dryRun ? "would be pulled" : "pulled",
    };
  }
  const planned = (await planBuild(resolved))!;
  const { reference } = planned.job;
  if (cache && await currentBuild(engine, planned)) {
    return { image: reference, result: "up to date" };
  }
  if (dryRun) return { image: reference, result: "would be built" };
  await requireTrust(resolved, planned.requests);
  await ensureBuilt(engine, planned, !cache);
  return { image: reference, result: "built" };
}

export const build: Handler = async (options) => {
  const context = await openProject(options);
  const { sources, flags } = await openConfig(context, context.slot.load()?.record.flags);
  const variants = options.all ? resolveEach(sources, flags) : [resolveConfig(sources, flags)];
  const images = [];
  for (const resolved of new Map(variants.map((it) => [it.config.container, it])).values()) {
    const { container = null } = resolved.config;
    const { image, result } = await buildOne(resolved, options);
    images.push({ container, image, result });
    if (!options.json) print(`${container ? `${container}: ` : ""}${image}: ${result}`);
  }
  if (options.json) printJson({ images });
};

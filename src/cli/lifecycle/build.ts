import { print, printJson } from "../../../lib/report.ts";
import { pullRequests } from "../../config/approval/images.ts";
import { resolveConfig, type Resolved, resolveEach } from "../../config/resolve/mod.ts";
import { packagesOf } from "../../config/resolve/tools.ts";
import { detectEngine } from "../../engine/select/detect.ts";
import { traitsOf } from "../../engine/traits.ts";
import { currentBuild, ensureBuilt, planBuild } from "../../image/built_image.ts";
import { planDefaultImage } from "../../image/default_image.ts";
import { ensureHelper, helperContainer } from "../../image/helper.ts";
import { ownProgram } from "../../image/own_program.ts";
import { ensurePulled } from "../../image/pull.ts";
import { requireTrust } from "../config/consent.ts";
import { openProject } from "../invocation/context.ts";
import { openConfig } from "../config/load.ts";
import type { Handler, Options } from "../invocation/options.ts";
import { openEngine } from "../../engine/select/open.ts";
import { harmless } from "../../../lib/errors.ts";

async function buildOne(
  resolved: Resolved,
  { cache = true, dryRun }: Options,
): Promise<{ image: string; result: string }> {
  const { image } = resolved.config;
  const detecting = detectEngine(resolved.sources.host, resolved.config);
  if (
    image.kind === "host" &&
    !(await detecting.catch(harmless("the host image needs no engine")))?.remote
  ) {
    return { image: "host", result: "needs no build" };
  }
  const engine = openEngine(await detecting);
  const { keepsImages } = traitsOf(engine.facts);
  if (!dryRun && !keepsImages) {
    await ownProgram(engine, helperContainer(engine.facts, "helper-built"));
  }
  if (image.kind === "reference") {
    if (!keepsImages) return { image: image.reference, result: "the cluster pulls it" };
    const isMissing = dryRun
      ? !(await engine.images([image.reference])).length
      : await ensurePulled(engine, image.reference, () =>
        requireTrust(resolved, pullRequests(resolved)));
    return {
      image: image.reference,
      result: !isMissing ? "present" : dryRun ? "would be pulled" : "pulled",
    };
  }
  const planned = await planBuild(resolved) ??
    await planDefaultImage(engine, packagesOf(resolved.config.tools));
  const { reference } = planned.job;
  if (cache && await currentBuild(engine, planned)) {
    return { image: reference, result: "up to date" };
  }
  if (dryRun) return { image: reference, result: "would be built" };
  await requireTrust(resolved, planned.requests);
  if (image.kind === "host") await ensureHelper(engine);
  await ensureBuilt(engine, planned, !cache);
  return { image: reference, result: "built" };
}

export const build: Handler = async (options) => {
  const context = await openProject(options);
  const open = () => openConfig(context, context.slot.load());
  let { sources, flags } = await open();
  if (sources.isPartial && !options.dryRun) {
    await requireTrust(resolveConfig(sources, flags), []);
    ({ sources, flags } = await open());
  }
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

import { readUserLayers } from "../../config/read/layers.ts";
import { merge, toSettings } from "../../config/resolve/merge.ts";
import type { Config } from "../../config/model.ts";
import type { Choice } from "../../engine/select/detect.ts";
import type { Host } from "../../host/user.ts";
import { requireTrust } from "../config/consent.ts";
import { openMachine, openProject } from "../invocation/context.ts";
import { loadConfig } from "../config/load.ts";
import type { Options } from "../invocation/options.ts";
import { harmless } from "../../../lib/errors.ts";

/** A project may name its team's cluster, and that is then the one to try. */
async function projectsCluster(options: Options): Promise<Config["kubernetes"] | undefined> {
  const context = await openProject({ ...options, runtime: "kubernetes" }).catch(
    harmless("this is no project"),
  );
  if (!context?.project.formats.includes("sandbox")) return undefined;
  const resolved = await loadConfig(context);
  const isNamed = [...resolved.merged.values()].some(({ path, parts }) =>
    path[0] === "kubernetes" && !parts[0]!.layer.own
  );
  if (isNamed) await requireTrust(resolved, []);
  return resolved.config.kubernetes;
}

/** The host, and what the flags or else the user's own config ask sandboxes to run on. */
export async function openRuntime(options: Options): Promise<{ host: Host; choice: Choice }> {
  const host = await openMachine(options);
  const own = toSettings(merge(await readUserLayers(host)));
  const runtime = options.runtime ?? own.runtime ?? "auto";
  const kubernetes = runtime === "kubernetes" && await projectsCluster(options) || own.kubernetes;
  const isolation = options.isolation ?? own.isolation;
  return { host, choice: { runtime, kubernetes: { ...kubernetes }, isolation } };
}

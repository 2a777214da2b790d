import { readSources } from "../config/layers.ts";
import { merge, partsOf } from "../config/merge.ts";
import type { Runtime } from "../config/names.ts";
import { ConfigError } from "../config/problem.ts";
import type { Host } from "../host/user.ts";
import { openMachine } from "./context.ts";
import type { Options } from "./options.ts";

/** The host, and the engine that the flag or else the user's own config asks for. */
export async function openRuntime(options: Options): Promise<{ host: Host; runtime: Runtime }> {
  const host = await openMachine(options);
  if (options.runtime) return { host, runtime: options.runtime };
  const nowhere = { root: "/dev/null", cwd: "/dev/null", key: "machine", formats: [] };
  const { layers, problems } = await readSources(host, nowhere, "sandbox");
  if (problems.length) throw new ConfigError(problems);
  return { host, runtime: partsOf<Runtime>(merge(layers), "runtime")[0]?.value ?? "auto" };
}

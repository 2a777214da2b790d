import { readUserLayers } from "../config/layers.ts";
import { merge, partsOf } from "../config/merge.ts";
import type { Runtime } from "../config/names.ts";
import type { Host } from "../host/user.ts";
import { openMachine } from "./context.ts";
import type { Options } from "./options.ts";

/** The host, and the engine that the flag or else the user's own config asks for. */
export async function openRuntime(options: Options): Promise<{ host: Host; runtime: Runtime }> {
  const host = await openMachine(options);
  if (options.runtime) return { host, runtime: options.runtime };
  const [configured] = partsOf<Runtime>(merge(await readUserLayers(host)), "runtime");
  return { host, runtime: configured?.value ?? "auto" };
}

/** Where a Docker engine cannot work in a sandbox, or could not be confined. */

import { Failure } from "../../../lib/errors.ts";
import { attempt } from "../../../lib/process.ts";
import type { Config } from "../../config/model.ts";
import type { EngineFacts } from "../../engine/facts.ts";
import { traitsOf } from "../../engine/traits.ts";

const WITHOUT = "Add --no-docker, and declare what the project needs under [services].";

const SWITCHES = ["user/max_user_namespaces", "kernel/unprivileged_userns_clone"];

/** Another machine's kernel is not asked. There, the engine's log says it. */
async function closedSwitch({ remote }: EngineFacts): Promise<string | undefined> {
  if (remote) return undefined;
  const { stdout } = await attempt([
    "grep",
    "-lx",
    "0",
    ...SWITCHES.map((it) => `/proc/sys/${it}`),
  ]);
  return SWITCHES.find((it) => stdout.includes(it))?.replace("/", ".");
}

export async function dockerObstacle(
  engine: EngineFacts,
  { isolation, user }: Partial<Pick<Config, "isolation" | "user">>,
): Promise<Failure | undefined> {
  const refusal = (where: string, remedy: string) =>
    new Failure(`Docker cannot run inside ${where}`, remedy);
  if (traitsOf(engine).startsAsOne) {
    return refusal("a sandbox on a cluster", "Use podman or docker, or add --no-docker.");
  }
  if (isolation === "gvisor") return refusal("a sandbox under gVisor", WITHOUT);
  if (user === "root" && !engine.rootless) {
    return refusal(
      `a sandbox with user = "root", since on this ${engine.name} that is the host's root`,
      'Set user = "host", or use a rootless engine.',
    );
  }
  const closed = await closedSwitch(engine);
  return closed
    ? refusal(
      `without user namespaces, and ${closed} is 0 here`,
      `Raise that setting. Or: ${WITHOUT}`,
    )
    : undefined;
}

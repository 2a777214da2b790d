import type { Config } from "../../config/model.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { newerThan } from "./find.ts";
import { TOOLCHAIN_FOLDERS } from "./slices.ts";

/** The system's node would otherwise stand in for a new toolchain's without a word. */
export function lackNotices(sandbox: Sandbox, config: Config): string[] {
  const names = sandbox.usesHostImage
    ? newerThan(sandbox.read(TOOLCHAIN_FOLDERS), config, sandbox.slot.host)
    : [];
  const rebuild = sandbox.command("up --rebuild");
  return names.length
    ? [
      `this container is older than your ${
        names.join(" and ")
      }, and lacks it until \`${rebuild}\`.`,
    ]
    : [];
}

import * as v from "valibot";
import type { Config } from "../../config/model.ts";
import { Sandbox } from "../../sandbox/sandbox.ts";
import { slice } from "../../sandbox/slice.ts";
import type { SupervisorCall } from "../../sandbox/supervisor_calls.ts";
import { TEXT_BY_NAME } from "../../sandbox/record.ts";

/** Set while commits are signed. It has the variables that lead to the user's key agent. */
export const GIT_SIGN = slice("gitSign", "sandbox", v.optional(TEXT_BY_NAME));

/** Has the supervisor listen for commits to sign. */
export const LISTEN: SupervisorCall<object, void> = { name: "listen-for-signing" };

/** Inside: the program that git takes for gpg. */
export const SIGNING_PROGRAM = "/opt/tools/sign";

const AGENT_VARIABLES = ["SSH_AUTH_SOCK", "GNUPGHOME", "DISPLAY", "WAYLAND_DISPLAY"];

/** A new login has a new agent, and the supervisor's own may be long gone. */
export function planSigning(sandbox: Sandbox, { git }: Config): Record<string, string> | undefined {
  const { env } = sandbox.slot.host;
  const now = Object.fromEntries(
    AGENT_VARIABLES.filter((it) => env[it]).map((it) => [it, env[it]!]),
  );
  return git.sign ? { ...sandbox.read(GIT_SIGN), ...now } : undefined;
}

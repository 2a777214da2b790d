/** Keeps the sandbox's copy of a login in step with the host's. */

import type { Config } from "../config/model.ts";
import type { ToolName } from "../config/names.ts";
import { followLogin, hasExpired } from "../tools/login.ts";
import type { Sandbox } from "./sandbox.ts";

export function wantedLogins({ tools }: Config): ToolName[] {
  return tools.filter(({ wantsLogin }) => wantsLogin).map(({ name }) => name);
}

/** What the user must know of the logins that are shared, or of one tool's. */
export function loginNotices({ record: { kit, logins } }: Sandbox, tool?: string): string[] {
  return (kit?.copies ?? []).flatMap(({ loginOf, from, source }) => {
    if (!loginOf || !logins?.includes(loginOf) || (tool ?? loginOf) !== loginOf) return [];
    return hasExpired(source)
      ? `the login in ${from} has expired. Run ${loginOf} on the host once, which renews it.`
      : `the agent can read the access token in ${from}, and use your subscription with it. ` +
        "To keep it out, put what `claude setup-token` gives you in CLAUDE_CODE_OAUTH_TOKEN.";
  });
}

export function followLogins({ record }: Sandbox): void {
  const writable = record.askedBinds.filter((it) => !it.readonly).map(({ source }) => source);
  for (const { loginOf, from, source } of record.kit?.copies ?? []) {
    if (loginOf) followLogin(record.logins?.includes(loginOf) ? from : undefined, source, writable);
  }
}

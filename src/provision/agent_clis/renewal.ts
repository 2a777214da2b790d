/**
 * Has the user's own agent renew its login on the host. A refresh token works once, so we never use
 * one ourselves: the agent knows how to take turns with its other processes. It is started by our
 * clock alone, in an empty folder, and is given nothing from the sandbox.
 */

import { encode } from "../../../lib/bytes.ts";
import { describeError, harmless } from "../../../lib/errors.ts";
import { remove } from "../../../lib/files.ts";
import { sha256 } from "../../../lib/hash.ts";
import { lock } from "../../../lib/lock.ts";
import { join } from "node:path";
import { signal, start } from "../../../lib/process.ts";
import { waitFor, Wakeup, within } from "../../../lib/time.ts";
import type { LoginSource } from "../../config/model.ts";
import { TOOLS } from "../../config/tables/tools.ts";
import { AgentFolders } from "../../host/agent_folders.ts";
import type { Host } from "../../host/user.ts";
import { agentFolders } from "../../network/keys/key_command.ts";
import { readLogin } from "../../network/keys/login.ts";
import { brokeredSecrets } from "../../network/slices.ts";
import type { Supervision } from "../../sandbox/supervision.ts";
import { findInstallation } from "./installation.ts";

/** Claude Code renews a token only in its last five minutes. */
const DUE_MS = 4 * 60_000;
const TIMEOUT_MS = 45_000;
const LOOK_MS = 5000;
const MAX_PAUSE_MS = 15 * 60_000;

const message = (id: number | undefined, method: string, params = {}): string =>
  `${JSON.stringify({ id, method, params })}\n`;

/** None of these asks the model anything, or runs a hook or an MCP server of the user's. */
const RENEWALS: Record<string, { args: string[]; input?: string }> = {
  claude: {
    args: [
      "--print",
      "--input-format=stream-json",
      "--output-format=stream-json",
      "--verbose",
      "--no-session-persistence",
      "--strict-mcp-config",
      '--settings={"disableAllHooks":true}',
    ],
  },
  codex: {
    args: ["app-server"],
    input: message(1, "initialize", { clientInfo: { name: "sandbox", version: "1" } }) +
      message(undefined, "initialized") + message(2, "account/read", { refreshToken: true }),
  },
};

/** These would have it use a key, and leave the login alone. */
const OTHER_ACCOUNTS =
  /^(ANTHROPIC_|CLAUDE_CODE_(USE_|OAUTH_)|(OPENAI|CODEX)_API_KEY$|CLAUDE_CONFIG_DIR$|CODEX_HOME$)/;

async function isDue(source: LoginSource): Promise<boolean> {
  const login = await readLogin(source).catch(harmless("the host is writing it"));
  return !!login?.canBeRenewed && login.expiresAt! < Date.now() + DUE_MS;
}

/** `writable` are the folders that an agent can write. Throws if the login is still due afterwards. */
export async function renewIfDue(
  source: LoginSource,
  host: Host,
  writable: readonly string[],
): Promise<void> {
  if (!await isDue(source)) return;
  const name = (await sha256(source.folder)).slice(0, 16);
  using _ = await lock(join(host.stateDir, "logins", `${name}.lock`), "the login to be renewed");
  if (!await isDue(source)) return;
  const [tool, { args, input = "" }] = [TOOLS[source.tool]!, RENEWALS[source.tool]!];
  const { command } = await findInstallation(
    { ...tool, name: source.tool },
    host,
    writable,
    () => true,
  );
  const kept = Object.entries(new AgentFolders(writable, host.home).keepOut(host.env))
    .filter(([variable]) => !OTHER_ACCOUNTS.test(variable));
  const moved = source.isMoved ? { [tool.folder!.variable!]: source.folder } : {};
  const cwd = Deno.makeTempDirSync({ dir: join(host.stateDir, "logins") });
  const env = { ...Object.fromEntries(kept), ...moved, PWD: cwd };
  const child = start([...command, ...args], {
    cwd,
    env,
    clearEnv: true,
    stdin: "piped",
    stdout: "null",
    stderr: "null",
  });
  const writer = child.stdin.getWriter();
  let hasEnded = false;
  child.status.then(() => hasEnded = true);
  try {
    await writer.write(encode(input)).catch(harmless("it has ended, which is seen below"));
    await waitFor(async () => hasEnded || !await isDue(source), TIMEOUT_MS);
  } finally {
    // It is given time to end by itself, since a kill in mid-renewal would lose the new token.
    await writer.close().catch(harmless("it has ended"));
    if (!await within(TIMEOUT_MS, child.status)) signal(child, "SIGTERM");
    remove(cwd);
  }
  if (await isDue(source)) throw new Error(`${source.tool} did not renew its login`);
}

/** In the supervisor. After a failure it waits ever longer, but never once the token has changed. */
export async function keepRenewing(supervision: Supervision): Promise<void> {
  const [{ host }, rest] = [supervision.slot, new Wakeup()];
  supervision.ending.addEventListener("abort", () => rest.signal());
  let [failures, notBefore] = [0, 0];
  for (let sandbox; (sandbox = supervision.current()); await rest.wait(LOOK_MS)) {
    const sources = brokeredSecrets(sandbox).flatMap(({ login }) => login ?? []);
    const due = (await Promise.all(sources.map(isDue))).flatMap((it, at) =>
      it ? [sources[at]!] : []
    );
    if (!due.length) [failures, notBefore] = [0, 0];
    for (const source of Date.now() < notBefore ? [] : due) {
      const writable = agentFolders({ ...sandbox.record, mounts: [] }, host);
      await renewIfDue(source, host, writable).catch((error) => {
        supervision.log(`could not renew a login: ${describeError(error)}`);
        notBefore = Date.now() + Math.min(LOOK_MS * 2 ** failures++, MAX_PAUSE_MS);
      });
    }
  }
}

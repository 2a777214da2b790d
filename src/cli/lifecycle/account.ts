/** Before an agent starts: its account must be one that we can follow, and its login must be fresh. */

import { printableLine } from "../../../lib/text.ts";
import { bringConversation } from "../../provision/agent_clis/resume.ts";
import { AGENTS } from "../../provision/agent_clis/slices.ts";
import { warnOnce } from "../../sandbox/notices.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { describeError, Failure, harmless } from "../../../lib/errors.ts";
import { debug, warn } from "../../../lib/report.ts";
import type { Config, LoginSource } from "../../config/model.ts";
import { readLogin, troubleWith } from "../../network/keys/login.ts";
import { continues } from "../../provision/agent_clis/accounts/mod.ts";
import { isUp } from "../../sandbox/supervisor_client.ts";
import type { Context } from "../invocation/context.ts";

const troubleOf = (source: LoginSource): Promise<string | undefined> =>
  readLogin(source).then((it) => troubleWith(source.tool, it), harmless("the host is writing it"));

/** The agent starts all the same, since it can go on as soon as the user has logged in again. */
async function renew({ host }: Context, config: Config, source: LoginSource): Promise<void> {
  if (!await troubleOf(source)) return;
  const { renewIfDue } = await import("../../provision/agent_clis/renewal.ts");
  const { agentFolders } = await import("../../network/keys/key_command.ts");
  await renewIfDue(source, host, agentFolders(config, host)).catch((it) =>
    debug(describeError(it))
  );
  const trouble = await troubleOf(source);
  if (trouble) warn(trouble);
}

export async function prepareAccount(
  context: Context,
  config: Config,
  name: string,
): Promise<void> {
  const { account } = config.tools.find((it) => it.name === name)!;
  if (account.refusal) throw new Failure(`${name} was not started: ${account.refusal}`);
  const sandbox = context.slot.load();
  const before = sandbox?.record.flags.accounts?.[name];
  // The two would share one folder inside, so the first would go on under the second's account.
  if (
    before && isUp(sandbox) && Object.keys(account.secrets).length && !continues(before, account)
  ) {
    const { listCommands } = await import("../../lifecycle/running.ts");
    if ((await listCommands(sandbox)).some((it) => it.split(" ")[0] === name)) {
      throw new Failure(
        `${name} is running in this sandbox under another account`,
        "Let it finish, or add --name NAME to start a second sandbox for this account.",
      );
    }
  }
  const source = Object.values(account.secrets).find(({ login }) => login)?.login;
  if (source) await renew(context, config, source);
}

/** Once the sandbox runs. `cwd` is where the agent starts inside. */
export async function prepareAgent(
  sandbox: Sandbox,
  config: Config,
  [name, ...args]: string[],
  cwd: string,
): Promise<void> {
  const lacking = sandbox.read(AGENTS)[name!]?.unguarded ?? [];
  warnOnce(
    sandbox.slot,
    ...lacking.map((it) => `${name} runs without a safety setting of yours: ${printableLine(it)}`),
  );
  await bringConversation(sandbox, config, config.tools.find((it) => it.name === name)!, args, cwd);
}

/** What the user is told of the agent CLIs. */

import { standIn } from "../../config/tables/names.ts";
import { count, printableLine } from "../../../lib/text.ts";
import type { Config } from "../../config/model.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { AGENT_FILES, AGENTS } from "./slices.ts";
import { rowsOf, type Shown, type StatusView } from "../../sandbox/feature.ts";

interface AgentStatus {
  name: string;
  /** The keys and logins that are brokered for it. */
  brokered: string[];
  /** Those with the hosts that they go to, in words. */
  account: string | null;
  instructions: boolean;
  leftOut: string[];
}

function agentStatus(sandbox: Sandbox, config?: Config): AgentStatus[] {
  return Object.keys(sandbox.read(AGENT_FILES)).map((name) => {
    const { isSetUp = false, leftOut = [] } = sandbox.read(AGENTS)[name] ?? {};
    const tool = config?.tools.find((it) => it.name === name);
    const { secrets = {}, labels = {}, refusal } = tool?.account ?? {};
    const keys = tool?.providers.flatMap((it) => it.keys) ?? [];
    const brokered = [
      ...new Set([
        ...keys.filter((it) => tool!.account.variables[it] === standIn(it)),
        ...Object.keys(secrets),
      ]),
    ]
      .filter((it) => config!.secrets[it]);
    const each = brokered.filter((it) => !/_LOGIN_\d$/.test(it) && !config!.secrets[it]!.header)
      .map((it) => `${labels[it] ?? it} at ${new URL(config!.secrets[it]!.upstream).host}`);
    const account = refusal ? `cannot start: ${refusal}` : each.join(", ") || null;
    return { name, brokered, account, instructions: isSetUp, leftOut };
  });
}

function describeAgent({ name, account, instructions, leftOut }: AgentStatus): string {
  const but = leftOut.length ? `, but for ${count(leftOut.length, "part")} that --json lists` : "";
  return `${name}: ${printableLine(account ?? "no key")}; ${
    instructions ? "with" : "without"
  } your set-up${but}`;
}

export function showAgents({ sandbox, config }: StatusView): Shown {
  const tools = agentStatus(sandbox, config);
  return { json: { tools }, rows: rowsOf("Agents", tools.map(describeAgent)) };
}

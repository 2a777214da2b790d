/** What the user is told of the agent CLIs. */

import { warn } from "../../../lib/report.ts";
import { count } from "../../../lib/text.ts";
import type { Config } from "../../config/model.ts";
import { loginVariable } from "../../config/resolve/tools.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { readLogin, troubleWith } from "../../network/keys/login.ts";
import { AGENT_FILES, AGENTS } from "./slices.ts";
import { rowsOf, type Shown, type StatusView } from "../../sandbox/feature.ts";
import { harmless } from "../../../lib/errors.ts";

/** The agent starts all the same, since it can go on as soon as the host has renewed the login. */
export async function warnOfLogin({ secrets, tools }: Config, name: string): Promise<void> {
  const source = secrets[loginVariable(name)]?.login;
  if (!source || tools.find((it) => it.name === name)?.hasKey) return;
  const trouble = await readLogin(source).then(
    (login) => troubleWith(name, login),
    harmless("the host is writing it"),
  );
  if (trouble) warn(trouble);
}

interface AgentStatus {
  name: string;
  /** The keys and logins that are brokered for it. */
  brokered: string[];
  instructions: boolean;
  leftOut: string[];
}

function agentStatus(sandbox: Sandbox, config?: Config): AgentStatus[] {
  return Object.keys(sandbox.read(AGENT_FILES)).map((name) => {
    const { isSetUp = false, leftOut = [] } = sandbox.read(AGENTS)[name] ?? {};
    const keys = config?.tools.find((it) => it.name === name)?.providers.flatMap((it) => it.keys);
    const brokered = [...keys ?? [], loginVariable(name)].filter((it) => config?.secrets[it]);
    return { name, brokered, instructions: isSetUp, leftOut };
  });
}

function describeAgent({ name, brokered, instructions, leftOut }: AgentStatus): string {
  const keys = brokered.map((it) => it === loginVariable(name) ? "your login" : it).join(", ");
  const but = leftOut.length ? `, but for ${count(leftOut.length, "part")} that --json lists` : "";
  return `${name}: ${keys ? `${keys}, brokered` : "no key"}; ${
    instructions ? "with" : "without"
  } your set-up${but}`;
}

export function showAgents({ sandbox, config }: StatusView): Shown {
  const tools = agentStatus(sandbox, config);
  return { json: { tools }, rows: rowsOf("Agents", tools.map(describeAgent)) };
}

/** One turn: the user's prompt, and then replies and tool calls until the model is done. */

import { encode } from "../../lib/bytes.ts";
import { describeError } from "../../lib/errors.ts";
import { complain, progress, warn, writeAll } from "../../lib/report.ts";
import { count, printable, printableLine } from "../../lib/text.ts";
import type { Toolbox } from "../mcp/toolbox.ts";
import type { History } from "./history.ts";
import type { Model, Reply, ToolCall } from "./model.ts";
import type { AgentPlan } from "./plan.ts";
import { resultText, truncate } from "./results.ts";
import { type Fields, isFields, parseJson } from "./json.ts";

export interface Agent {
  plan: AgentPlan & { preamble: string };
  model: Model;
  toolbox: Toolbox;
  history: History;
  /** The name in the marker of a truncated result. */
  signature: string;
}

type TurnEnding = "done" | "capped" | "cancelled" | "failed";

function glimpse(text: string): string {
  const line = printableLine(text.slice(0, 1000).trim().replace(/\s*\n\s*/g, " "));
  return line.length > 160 ? `${line.slice(0, 159)}…` : line;
}

async function ask({ plan, model, toolbox, history }: Agent, signal: AbortSignal): Promise<Reply> {
  const show = (text: string) => writeAll(Deno.stdout, encode(printable(text)));
  let shown = "";
  try {
    return await model.reply({
      ...plan,
      messages: history.messages,
      tools: toolbox.tools,
      signal,
      onText(text) {
        show(text.replaceAll("\r\n", "\n"));
        shown += text;
      },
    });
  } catch (error) {
    // The user has read this much, and the next prompt may speak of it.
    if (shown) history.add({ role: "assistant", content: shown, calls: [] });
    throw error;
  } finally {
    if (shown && !shown.endsWith("\n")) show("\n");
  }
}

function parseArguments(text: string): Fields {
  const value = parseJson(text.trim() || "{}");
  if (isFields(value)) return value;
  throw new Error(`the arguments are not a JSON object: ${text.slice(0, 500)}`);
}

/** Never throws: what went wrong is the model's to read. */
async function carryOut(agent: Agent, call: ToolCall, signal: AbortSignal): Promise<string> {
  progress(`> ${glimpse(`${call.name} ${call.arguments}`)}`);
  let text: string;
  try {
    const args = parseArguments(call.arguments);
    text = resultText(await agent.toolbox.call(call.name, { arguments: args, signal }));
  } catch (error) {
    text = `Error: ${signal.aborted ? "the user stopped this call" : describeError(error)}`;
  }
  progress(`  ${glimpse(text)}`);
  return truncate(text, agent.plan.maxResultBytes, agent.signature);
}

export async function takeTurn(
  agent: Agent,
  prompt: string,
  signal: AbortSignal,
): Promise<TurnEnding> {
  const { history, plan: { maxCalls } } = agent;
  const cap = `the limit of ${count(maxCalls, "tool call")}`;
  history.add({ role: "user", content: prompt });
  try {
    for (let made = 0; made <= maxCalls;) {
      const reply = await ask(agent, signal);
      history.add({ role: "assistant", ...reply });
      if (!reply.calls.length) return "done";
      for (const call of reply.calls) {
        const content = signal.aborted
          ? "Not run: the user stopped the turn."
          : ++made > maxCalls
          ? `Not run: this turn has reached ${cap}.`
          : await carryOut(agent, call, signal);
        history.add({ role: "tool", id: call.id, content });
      }
      signal.throwIfAborted();
    }
    warn(`the turn ended at ${cap}. Another prompt goes on, and --max-tool-calls raises it.`);
    return "capped";
  } catch (error) {
    if (!signal.aborted) complain(describeError(error));
    return signal.aborted ? "cancelled" : "failed";
  }
}

import { Failure, UsageError } from "../../../lib/errors.ts";
import { onInterrupt } from "../../../lib/interrupt.ts";
import { collect } from "../../../lib/process.ts";
import { progress } from "../../../lib/report.ts";
import { count } from "../../../lib/text.ts";
import { History } from "../../agent/history.ts";
import type { Model } from "../../agent/model.ts";
import { type AgentPlan, type Candidate, chooseAgent, planAgent } from "../../agent/plan.ts";
import { type Agent, takeTurn } from "../../agent/turn.ts";
import { merge, toSettings } from "../../config/resolve/merge.ts";
import { ConfigError } from "../../config/problems/problem.ts";
import { resolveConfig, type Resolved } from "../../config/resolve/mod.ts";
import { trustHostCertificates } from "../../host/certificates.ts";
import type { StoredSession } from "../../sessions/record.ts";
import { findSession, sessionIn } from "../../sessions/store.ts";
import { startRequest } from "../config/consent.ts";
import { again, type Context, openMachine, openProject } from "../invocation/context.ts";
import { openConfig } from "../config/load.ts";
import type { Handler, Options } from "../invocation/options.ts";
import { sessionRoots } from "../config/session_roots.ts";
import { checkServers, openTools } from "./tool_session.ts";
import { Chain } from "../../agent/chain.ts";

const MAX_PROMPT_BYTES = 16 * 1024 * 1024;

const EXIT_CODES = { done: 0, capped: 1, failed: 1, cancelled: 130 };

async function findResumed(options: Options): Promise<StoredSession | undefined> {
  const { resume, sessionDir } = options;
  if (resume === undefined) return undefined;
  const session = sessionDir
    ? sessionIn(sessionDir)
    : findSession(await sessionRoots(options), resume);
  const { id, kind } = session.record;
  if (!id.includes(resume)) throw new UsageError(`${sessionDir} holds ${id}, not ${resume}`);
  if (kind !== "agent") throw new UsageError(`the session ${id} is not an agent's`);
  return session;
}

/** The container is the flag's, or else the agent's, or else the config's default. */
async function loadAgentConfig(context: Context): Promise<Resolved> {
  const { sources, flags } = await openConfig(context, context.slot.load());
  if (sources.problems.length) throw new ConfigError(sources.problems);
  const settings = toSettings(merge(sources.layers));
  const name = context.options.agent ?? settings["default-agent"] ?? chooseAgent(settings, {});
  const container = context.options.container ?? settings.agents?.[name ?? ""]?.container ??
    (settings["default-container"] ? undefined : flags.container);
  return resolveConfig(sources, { ...flags, container });
}

/** Nothing, for a conversation in the terminal. */
async function readPrompt(words: string[]): Promise<string | undefined> {
  if (!words.length && Deno.stdin.isTerminal()) return undefined;
  const prompt = words.length
    ? words.join(" ")
    : new TextDecoder().decode(await collect(Deno.stdin.readable, MAX_PROMPT_BYTES, "the prompt"));
  if (prompt.trim()) return prompt.trim();
  throw new UsageError("the prompt is empty", "Give one as an argument or on standard input.");
}

async function openCandidate({ backend }: Candidate): Promise<Model> {
  return "endpoint" in backend
    ? new (await import("../../agent/openai/mod.ts")).OpenAiModel(backend.endpoint)
    : (await import("../../agent/local/mod.ts")).openLocalModel(backend.weights);
}

async function openModel({ candidates }: AgentPlan): Promise<Model> {
  trustHostCertificates();
  const chain = new Chain(candidates, openCandidate);
  await chain.model();
  return chain;
}

async function answerOnce(agent: Agent, prompt: string): Promise<number> {
  const turn = new AbortController();
  using _ = onInterrupt(() => turn.signal.aborted ? Deno.exit(EXIT_CODES.cancelled) : turn.abort());
  return EXIT_CODES[await takeTurn(agent, prompt, turn.signal)];
}

export const agent: Handler = async (given, words) => {
  // Sessions follow a project that has moved only once it has been opened.
  if (given.resume !== undefined) await openMachine(given);
  const resumed = await findResumed(given);
  const before = resumed?.record;
  const options = {
    ...given,
    agent: given.agent ?? before?.agent,
    model: given.model ?? (given.agent ? undefined : before?.model),
    container: given.container ?? (given.agent ? undefined : before?.container),
  };
  const context = await openProject(options);
  if (before && before.project !== context.project.root) {
    throw new Failure(`the session ${before.id} is of ${before.project}`, "Resume it there.");
  }
  // Not taken from the record, which the agent may be able to edit: another name has other flags.
  if (before?.name !== undefined && options.name === undefined) {
    throw new UsageError(
      `the session ${before.id} ran in the sandbox ${before.name}`,
      "Give --name.",
    );
  }
  const resolved = await loadAgentConfig(context);
  const { config, sources, merged } = resolved;
  const plan = planAgent(toSettings(merged), options, context.host, config.project);
  checkServers(context, resolved);
  if (options.dryRun) return (await import("../lifecycle/dry_run.ts")).printPlan(context, resolved);
  const prompt = await readPrompt(words);
  const request = await startRequest(context, resolved);

  await using stack = new AsyncDisposableStack();
  const model = stack.use(await openModel(plan));
  const about = { kind: "agent", agent: plan.agent, model: plan.model } as const;
  const { toolbox, session } = await openTools(context, request, about, stack, resumed);
  const preamble = plan.preamble ??
    `You are a coding assistant. The project is at ${config.workspace.target}. Use your tools.`;
  const agent: Agent = {
    plan: { ...plan, preamble },
    model,
    toolbox,
    history: new History((entry) => session.note(entry), await session.noted()),
    signature: sources.format === "outrig" ? "outrig" : "sandbox",
  };
  progress(
    `Session ${session.id}: the model ${plan.model}, ${count(toolbox.tools.length, "tool")}`,
  );
  if (prompt !== undefined) return session.exitCode = await answerOnce(agent, prompt);
  await (await import("../../agent/repl.ts")).converse(agent);
  session.exitCode = 0;
  progress(`To go on later: ${again(context, "agent")} --resume ${session.id}`);
};

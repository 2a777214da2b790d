/** MCP servers, providers, models and agents: the same in `sandbox.toml` as in outrig's files. */

import * as z from "zod";
import {
  absolutePath,
  between,
  filled,
  line,
  name,
  ownImage,
  table,
  text,
  variableName,
} from "./fields.ts";
import {
  DEVICE_PATTERN,
  DEVICE_RULE,
  TOOL_CALL_RANGE,
  TOOL_RESULT_RANGE,
} from "../tables/names.ts";

export const argv = z.array(text).min(1, "must name a program");

export const serverName = z.string().regex(
  /^[a-zA-Z][\w-]*$/,
  'a server\'s name is a letter, then letters, digits, "_" and "-"',
);

export const serverVariables = z.record(variableName, text).default({});

export const callTimeout = between(1, 86_400);

const server = table({
  "call-timeout-secs": callTimeout.describe("How long one of its tools may take."),
  command: argv.describe("With an image, it replaces that image's entrypoint."),
  image: ownImage.describe("The server's own image. Its entrypoint is the server."),
  container: name.describe("The same, with the image of this [containers.NAME]."),
  args: z.array(text).describe("Arguments for the image's entrypoint."),
  inside: z.boolean().describe(
    "Run the image's program in the sandbox, among the sandbox's files.",
  ),
}).extend({ env: serverVariables.describe('Its variables: text, or "${NAME}" from the host.') })
  .superRefine((it, context) => {
    const refuse = (key: string, message: string) =>
      context.addIssue({ code: "custom", path: [key], message });
    const hasImage = it.image ?? it.container;
    if (it.image && it.container) refuse("container", "cannot stand beside image; keep one");
    else if (!hasImage && !it.command) refuse("command", "is missing");
    else if (it.command && it.args) refuse("args", "cannot stand beside command; put them in it");
    else if (!hasImage && it.inside !== undefined) refuse("inside", "needs an image; remove it");
  });

export type McpServer = z.output<typeof server>;

const shortServer = argv.transform((command): McpServer => ({ command, env: {} }));

export const mcpServers = z.record(serverName, z.union([shortServer, server]));

/** An image may declare servers of its own, but not bring in other images. */
export const serversOfImage = z.record(
  serverName,
  z.union([
    shortServer,
    z.strictObject({
      command: argv,
      env: serverVariables,
      "call-timeout-secs": callTimeout.optional(),
    }),
  ]),
);

export const httpUrl = line.refine((value) => {
  const url = URL.parse(value);
  return /^https?:$/.test(url?.protocol ?? "") && !url?.username && !url?.password;
}, "must be an http:// or https:// URL without a user or password");

const retryBudget = between(0, 3600).describe(
  "For how many seconds a request that fails in passing is tried again. Defaults to 600.",
);

const remote = <Style extends string>(style: Style, meaning: string) =>
  z.strictObject({
    style: z.literal(style).describe(meaning),
    "base-url": httpUrl.describe("With an API: its URL."),
    "api-key": z.string().regex(
      /^\$\{[A-Z_][A-Z0-9_]*\}$/,
      'must name a host variable, as in "${OPENAI_API_KEY}"; keys do not belong in files',
    ).describe('With an API: the host variable that holds the key, as "${NAME}".'),
    "request-timeout-secs": between(1, 86_400).optional().describe(
      "With an API: how many seconds it may be silent. Defaults to 600.",
    ),
    "retry-budget-secs": retryBudget.optional(),
  });

const provider = z.discriminatedUnion("style", [
  remote(
    "openai",
    "openai and anthropic are APIs in those formats. mistralrs runs GGUF weights on this machine.",
  ),
  remote("anthropic", "Anthropic's Messages API."),
  z.strictObject({ style: z.literal("mistralrs").describe("Runs GGUF weights on this machine.") }),
], { error: 'must be "openai", "anthropic" or "mistralrs"' });

const maxTokens = between(1, 2 ** 31);

const model = table({
  provider: filled.describe("The name of one of [providers]."),
  alias: z.union([filled, z.array(filled).min(1, "must name a model")]).describe(
    "In place of all other keys: the models that this name stands for, the preferred one first.",
  ),
  "max-tokens": maxTokens.describe("The most tokens in one reply. Defaults to the provider's."),
  identifier: line.describe("The API's name for the model."),
  "model-id": line.describe("For a local model: its repository on the hub, as OWNER/NAME."),
  "model-path": line.describe(
    "For a local model: a GGUF file on this machine, in place of model-id.",
  ),
  "model-file": z.union([line, z.array(line).min(1, "must name a file")]).describe(
    "The GGUF file in that repository, or its shards.",
  ),
  revision: line.describe('A branch, tag or commit of that repository. Defaults to "main".'),
  "context-length": between(1, 2 ** 31).describe(
    "A local model's context, in tokens. Defaults to the model's own.",
  ),
  device: z.string().regex(DEVICE_PATTERN, DEVICE_RULE).describe(
    'Where a local model runs: cpu, cuda, cuda:N or metal. Defaults to "cpu".',
  ),
});

const limits = {
  "tool-call-cap": between(...TOOL_CALL_RANGE).describe(
    "The most tool calls in one turn of the built-in agent. Defaults to 50.",
  ),
  "tool-result-cap": between(...TOOL_RESULT_RANGE).describe(
    "The most bytes of a tool's result that the model gets. Defaults to 262144.",
  ),
};

const agent = table({
  model: filled.describe("The name of one of [models]. Defaults to default-model."),
  container: name.describe("The name of one of [containers]. Defaults to default-container."),
  preamble: text.describe("The system prompt. Defaults to a built-in line."),
  temperature: z.number().min(0, "must not be negative").describe(
    "The sampling temperature. Defaults to the provider's.",
  ),
  "max-tokens": maxTokens.describe("The most tokens in one reply. Defaults to the model's."),
  ...limits,
});

export const agentKeys = {
  "default-container": name.describe("Which of [containers] to use without --container."),
  "default-agent": filled.describe(
    "Which of [agents] to use without --agent. Defaults to the only one.",
  ),
  "default-model": filled.describe(
    "Which of [models] to use without --model. Defaults to the only one.",
  ),
  "session-root": absolutePath.describe(
    'The folder for transcripts and logs. Defaults to "$XDG_STATE_HOME/sandbox/sessions".',
  ),
  "model-cache-root": absolutePath.describe(
    'The folder for downloaded models. Defaults to "$XDG_CACHE_HOME/sandbox/models".',
  ),
  ...limits,
  "retry-budget-secs": retryBudget,
  "mcp-call-timeout-secs": callTimeout.describe(
    "How long a tool of an MCP server's may take. Defaults to no limit.",
  ),
  providers: z.record(line, provider).describe("Where the built-in agent's models run."),
  models: z.record(line, model).describe("The models that the built-in agent can use."),
  agents: z.record(line, agent).describe(
    "Sets of settings for the built-in agent, chosen with --agent.",
  ),
};

/** MCP servers, providers, models and agents: the same in `sandbox.toml` as in outrig's files. */

import * as z from "zod";
import { absolutePath, between, filled, line, name, table, text, variableName } from "./fields.ts";
import { DEVICE_PATTERN, DEVICE_RULE, TOOL_CALL_RANGE, TOOL_RESULT_RANGE } from "./names.ts";

const argv = z.array(text).min(1, "must name a program");

export const mcpServers = z.record(
  z.string().regex(
    /^[a-zA-Z][\w-]*$/,
    'a server\'s name is a letter, then letters, digits, "_" and "-"',
  ),
  z.union([
    argv.transform((command) => ({ command, env: {} as Record<string, string> })),
    z.strictObject({ command: argv, env: z.record(variableName, text).default({}) }),
  ]),
);

export const httpUrl = line.refine((value) => {
  const url = URL.parse(value);
  return /^https?:$/.test(url?.protocol ?? "") && !url?.username && !url?.password;
}, "must be an http:// or https:// URL without a user or password");

const provider = z.discriminatedUnion("style", [
  z.strictObject({
    style: z.literal("openai"),
    "base-url": httpUrl,
    "api-key": z.string().regex(
      /^\$\{[A-Z_][A-Z0-9_]*\}$/,
      'must name a host variable, as in "${OPENAI_API_KEY}"; keys do not belong in files',
    ),
    "request-timeout-secs": between(1, 86_400).optional(),
  }),
  z.strictObject({ style: z.literal("mistralrs") }),
], { error: 'must be "openai" or "mistralrs"' });

const model = table({
  identifier: line,
  "model-id": line,
  "model-path": line,
  "model-file": z.union([line, z.array(line).min(1, "must name a file")]),
  revision: line,
  "context-length": between(1, 2 ** 31),
  device: z.string().regex(DEVICE_PATTERN, DEVICE_RULE),
}).extend({ provider: filled });

const limits = {
  "tool-call-cap": between(...TOOL_CALL_RANGE),
  "tool-result-cap": between(...TOOL_RESULT_RANGE),
};

const agent = table({
  model: filled,
  container: name,
  preamble: text,
  temperature: z.number().min(0, "must not be negative"),
  "max-tokens": between(1, 2 ** 31),
  ...limits,
});

export const agentKeys = {
  "default-container": name,
  "default-agent": filled,
  "default-model": filled,
  "session-root": absolutePath,
  "model-cache-root": absolutePath,
  ...limits,
  providers: z.record(line, provider),
  models: z.record(line, model),
  agents: z.record(line, agent),
};

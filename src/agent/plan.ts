/** From the config and the flags to one agent, its model and its provider. Nothing is started. */

import { UsageError } from "../../lib/errors.ts";
import { join, resolve } from "node:path";
import { modelsBehind, noSuch } from "../config/resolve/references.ts";
import type { Settings } from "../config/schema/sandbox.ts";
import { upperCaseReference } from "../config/schema/variables.ts";
import type { Host } from "../host/user.ts";
import type { Weights } from "./model.ts";

export interface AgentFlags {
  agent?: string;
  model?: string;
  device?: string;
  maxToolCalls?: number;
  maxToolResultBytes?: number;
}

export interface ModelEndpoint {
  style: "openai" | "anthropic";
  baseUrl: string;
  key: string;
  identifier: string;
  timeoutMs: number;
}

type Backend = { endpoint: ModelEndpoint } | { weights: Weights };

export interface Candidate {
  name: string;
  backend: Backend;
  maxTokens?: number;
  retryMs: number;
}

export interface AgentPlan {
  agent?: string;
  model: string;
  /** Several for an alias, the preferred one first. */
  candidates: Candidate[];
  preamble?: string;
  temperature?: number;
  maxTokens?: number;
  maxCalls: number;
  maxResultBytes: number;
}

/** With nothing named, a table's only entry is the one that is meant. */
function choose(
  settings: Settings,
  table: "agents" | "models",
  name: string | undefined,
): string | undefined {
  const names = Object.keys(settings[table] ?? {});
  const word = table.slice(0, -1);
  if (name !== undefined && !names.includes(name)) {
    throw new UsageError(`--${word}: ${noSuch(table, name, names)}`);
  }
  if (name !== undefined || names.length < 2) return name ?? names[0];
  throw new UsageError(
    `the config has several ${table} (${names.join(", ")}) and no default-${word}`,
    `Choose one with --${word}.`,
  );
}

/** Nothing if the config has no agents. A model alone will do. */
export function chooseAgent(settings: Settings, { agent }: AgentFlags): string | undefined {
  return choose(settings, "agents", agent ?? settings["default-agent"]);
}

function planBackend(
  settings: Settings,
  name: string,
  { device }: AgentFlags,
  host: Pick<Host, "env" | "cacheDir">,
  root: string,
): Backend {
  const model = settings.models![name]!;
  const provider = settings.providers![model.provider!]!;
  if (provider.style === "mistralrs") {
    const source: Weights["source"] = model["model-path"]
      ? { kind: "file", path: resolve(root, model["model-path"]) }
      : {
        kind: "hub",
        id: model["model-id"]!,
        files: [model["model-file"]!].flat(),
        revision: model.revision ?? "main",
        cacheRoot: settings["model-cache-root"] ?? join(host.cacheDir, "models"),
      };
    const contextLength = model["context-length"];
    return { weights: { source, contextLength, device: device ?? model.device ?? "cpu" } };
  }
  if (device) throw new UsageError(`--device is for local models, and ${name} is behind an API`);
  const variable = upperCaseReference(provider["api-key"])!;
  const key = host.env[variable]?.trim();
  if (!key || !/^[ -~]+$/.test(key)) {
    throw new UsageError(
      `the provider ${model.provider} takes its key from ${variable}, which ${
        key ? "must be plain ASCII on one line" : "is not set"
      }`,
      "Set it on the host. It stays there.",
    );
  }
  const timeoutMs = (provider["request-timeout-secs"] ?? 600) * 1000;
  const { style, "base-url": url } = provider;
  const baseUrl = style === "anthropic" ? url.replace(/(\/v1)?(\/messages)?\/*$/, "/v1") : url;
  return { endpoint: { style, baseUrl, key, identifier: model.identifier!, timeoutMs } };
}

/** Of an alias's models, those whose keys are set. */
function planCandidates(
  settings: Settings,
  model: string,
  backendOf: (name: string) => Backend,
): Candidate[] {
  const errors: UsageError[] = [];
  const candidates = modelsBehind(settings.models!, model).flatMap((name) => {
    const { provider, "max-tokens": maxTokens } = settings.models![name]!;
    const own = settings.providers![provider!]!;
    const budget = own.style === "mistralrs" ? undefined : own["retry-budget-secs"];
    const retryMs = (budget ?? settings["retry-budget-secs"] ?? 600) * 1000;
    try {
      return [{ name, backend: backendOf(name), maxTokens, retryMs }];
    } catch (error) {
      if (!(error instanceof UsageError)) throw error;
      return errors.push(error), [];
    }
  });
  if (candidates.length) return candidates;
  throw new UsageError(errors.map(({ message }) => message).join("\n"), errors[0]!.remedy);
}

/** The settings' own references have been checked. */
export function planAgent(
  settings: Settings,
  flags: AgentFlags,
  host: Pick<Host, "env" | "cacheDir">,
  root: string,
): AgentPlan {
  const name = chooseAgent(settings, flags);
  const agent = name === undefined ? {} : settings.agents![name]!;
  const model = choose(settings, "models", flags.model ?? agent.model ?? settings["default-model"]);
  if (model === undefined) {
    throw new UsageError(
      "the config names no model",
      `Add a provider and a model to sandbox.toml, or to your own config.toml:

  [providers.openai]
  style = "openai"
  base-url = "https://api.openai.com/v1"
  api-key = "\${OPENAI_API_KEY}"

  [models.main]
  provider = "openai"
  identifier = "NAME-OF-THE-MODEL"`,
    );
  }
  return {
    agent: name,
    model,
    candidates: planCandidates(
      settings,
      model,
      (it) => planBackend(settings, it, flags, host, root),
    ),
    preamble: agent.preamble,
    temperature: agent.temperature,
    maxTokens: agent["max-tokens"],
    maxCalls: flags.maxToolCalls ?? agent["tool-call-cap"] ?? settings["tool-call-cap"] ?? 50,
    maxResultBytes: flags.maxToolResultBytes ?? agent["tool-result-cap"] ??
      settings["tool-result-cap"] ?? 256 * 1024,
  };
}

/** Checks that agents, models, providers and containers name one another correctly. */

import { stat } from "../../../lib/files.ts";
import { resolve } from "node:path";
import { closest } from "../../../lib/suggest.ts";
import type { Findings } from "./findings.ts";
import type { Settings } from "../schema/sandbox.ts";

type Model = NonNullable<Settings["models"]>[string];

const WEIGHT_KEYS = [
  "model-id",
  "model-path",
  "model-file",
  "revision",
  "context-length",
  "device",
] as const;

export function noSuch(table: string, name: string, names: readonly string[]): string {
  const guess = closest(name, names);
  const hint = guess
    ? `did you mean "${guess}"?`
    : names.length
    ? `there is ${names.join(", ")}`
    : "add one";
  return `there is no [${table}.${name}]; ${hint}`;
}

function checkModel(
  findings: Findings,
  name: string,
  model: Model,
  style: string,
  root: string,
): void {
  const refuse = (key: keyof Model, message: string) =>
    findings.at(["models", name, key], model[key], message);
  if (style !== "mistralrs") {
    if (!model.identifier) refuse("identifier", `is missing, and an ${style} provider needs it`);
    for (const key of WEIGHT_KEYS.filter((key) => model[key] !== undefined)) {
      refuse(key, "is for mistralrs providers only; remove it");
    }
    return;
  }
  if (model.identifier) {
    refuse("identifier", "is for openai and anthropic providers only; remove it");
  }
  if (!model["model-id"] === !model["model-path"]) {
    refuse("model-id", "a mistralrs model needs exactly one of model-id and model-path");
  } else if (model["model-id"] && !model["model-file"]) {
    refuse("model-file", "is missing, and model-id needs it");
  } else if (model["model-path"] && !stat(resolve(root, model["model-path"]))) {
    refuse("model-path", "does not exist; give a path from the project's root, or an absolute one");
  }
}

/** The models behind a name, depth first and each once. `passed` gets every name on the way. */
export function modelsBehind(
  models: Record<string, Model>,
  names: string | string[],
  passed: Set<string> = new Set(),
): string[] {
  return [names].flat().flatMap((name) => {
    if (passed.has(name) || !Object.hasOwn(models, name)) return [];
    passed.add(name);
    const { alias } = models[name]!;
    return alias ? modelsBehind(models, alias, passed) : [name];
  });
}

const MAX_MODELS = 1000;

export function checkReferences(
  findings: Findings,
  settings: Settings,
  containers: readonly string[],
  root: string,
): void {
  const { providers = {}, models = {}, agents = {} } = settings;
  const names = {
    containers,
    providers: Object.keys(providers),
    models: Object.keys(models),
    agents: Object.keys(agents),
  };
  const mustName = (table: keyof typeof names, key: string[], name: string | undefined) => {
    if (name === undefined || names[table].includes(name)) return;
    findings.at(key, name, noSuch(table, name, names[table]));
  };
  mustName("containers", ["default-container"], settings["default-container"]);
  mustName("agents", ["default-agent"], settings["default-agent"]);
  mustName("models", ["default-model"], settings["default-model"]);
  for (const [name, server] of Object.entries(settings.mcp ?? {})) {
    mustName("containers", ["mcp", name, "container"], server.container);
  }
  for (const [name, agent] of Object.entries(agents)) {
    mustName("models", ["agents", name, "model"], agent.model);
    mustName("containers", ["agents", name, "container"], agent.container);
    if (!agent.model && !settings["default-model"]) {
      findings.at(["agents", name], undefined, "has no model; set its model, or default-model");
    }
  }
  for (const [name, model] of Object.entries(models)) {
    const { alias, ...own } = model;
    const refuse = (key: keyof Model, message: string) =>
      findings.at(["models", name, key], model[key], message);
    if (!alias) {
      if (!model.provider) refuse("provider", "is missing; add it");
      mustName("providers", ["models", name, "provider"], model.provider);
      const style = providers[model.provider ?? ""]?.style;
      if (style) checkModel(findings, name, model, style, root);
    } else if (names.models.length > MAX_MODELS) {
      return refuse("alias", `cannot be used among more than ${MAX_MODELS} models`);
    } else {
      const passed = new Set<string>();
      modelsBehind(models, alias, passed);
      if (passed.has(name)) refuse("alias", "leads back to itself");
      for (const it of [alias].flat()) mustName("models", ["models", name, "alias"], it);
      for (const key of Object.keys(own)) {
        refuse(key as keyof Model, "cannot stand beside alias; remove it");
      }
    }
  }
}

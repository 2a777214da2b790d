/** The other agents follow their variables. Their settings are read only to see that those decide. */

import { join } from "node:path";
import { type Draft, type Environment, tableOf, textOf, Unfollowable } from "./draft.ts";

/** Gives the setting that names another provider or account, if there is one. */
type Objection = (draft: Draft, env: Environment, hasKey: boolean) => string | undefined | false;

const at = (data: unknown, path: string): unknown =>
  path.split(".").reduce((soFar, key) => tableOf(soFar)[key], data);

const BUILT_IN = ["anthropic", "openai", "google", "openrouter"];

/** One of the user's own providers counts if it replaces a built-in one, or if no built-in one is chosen. */
function ownProvider(
  providers: unknown,
  chosen: unknown,
  fields: readonly string[],
): string | undefined {
  return Object.entries(tableOf(providers)).find(([name, it]) =>
    fields.some((field) => at(it, field)) &&
    (BUILT_IN.includes(name) || !BUILT_IN.includes(`${chosen}`))
  )?.[0];
}

function authType(draft: Draft, usual: string, hasKey: boolean): string | false {
  const path = join(draft.account.folder, "settings.json");
  const type = textOf(at(draft.table(path), "security.auth.selectedType")) ?? usual;
  // With no key to misdirect, the user can still log in inside.
  return type !== usual && (hasKey || !/oauth/.test(type)) &&
    `security.auth.selectedType = "${type}" in ${path}`;
}

const OBJECTIONS: Record<string, Objection | undefined> = {
  gemini: (draft, env, hasKey) =>
    ["GOOGLE_GENAI_USE_VERTEXAI", "GOOGLE_GENAI_USE_GCA"].find((it) =>
      /^(1|true)$/i.test(env[it] ?? "")
    ) ??
      authType(draft, "gemini-api-key", hasKey),
  qwen(draft, _, hasKey) {
    const path = join(draft.account.folder, "settings.json");
    const keys = [
      "modelProviders",
      "security.auth.baseUrl",
      "security.auth.apiKey",
      "env.OPENAI_BASE_URL",
    ];
    const key = keys.find((it) => at(draft.table(path), it));
    return key ? `${key} in ${path}` : authType(draft, "openai", hasKey);
  },
  opencode(draft, env) {
    const names = ["config.json", "opencode.json", "opencode.jsonc"];
    const paths = [
      ...names.map((it) => join(draft.account.folder, it)),
      ...env.OPENCODE_CONFIG ? [env.OPENCODE_CONFIG] : [],
    ];
    const chosen = paths.map((it) => textOf(draft.table(it).model)).findLast(Boolean)?.split(
      "/",
    )[0];
    return paths.flatMap((path) => {
      const name = ownProvider(draft.table(path).provider, chosen, [
        "options.baseURL",
        "options.apiKey",
      ]);
      return name ? `provider.${name} in ${path}` : [];
    })[0] ?? (!!env.OPENCODE_CONFIG_CONTENT?.includes("provider") && "OPENCODE_CONFIG_CONTENT");
  },
  pi(draft) {
    const [path, settings] = ["models.json", "settings.json"].map((it) =>
      join(draft.account.folder, it)
    );
    const name = ownProvider(draft.table(path!).providers, draft.table(settings!).defaultProvider, [
      "baseUrl",
      "apiKey",
    ]);
    return name && `providers.${name} in ${path}`;
  },
};

export function readVariables(draft: Draft): void {
  const { tool: { name, providers }, account, host } = draft;
  const ownFile = /^(gemini|qwen)$/.test(name) ? draft.envFile(join(account.folder, ".env")) : {};
  const env = { ...ownFile, ...host.env };
  draft.pass(env);
  for (const { keys, baseUrl, usual } of providers) {
    const [variable, named] = [keys.find((it) => textOf(env[it])), env[baseUrl]];
    // Some clients want /v1 in Anthropic's URL and some do not, so their launchers add it.
    const url = (named || usual)?.replace(baseUrl === "ANTHROPIC_BASE_URL" ? /\/v1\/?$/ : /$/, "");
    if (!variable || !url) continue;
    draft.key(variable, textOf(env[variable])!, draft.upstream(url, baseUrl), named);
    if (named) account.variables[baseUrl] = url;
  }
  const objection = OBJECTIONS[name]?.(draft, env, Object.keys(account.secrets).length > 0);
  if (!objection) return;
  throw new Unfollowable(
    `${objection} names a provider or an account, and only ${name}'s variables are followed. ` +
      `Give the key and its URL as [secrets.${providers[0]!.keys[0]}] in your config.`,
  );
}

/** Which provider and account Codex would use on the host. */

import { join } from "node:path";
import { useLogin } from "./codex_login.ts";
import { managedFiles } from "../managed.ts";
import { mayHoldSecret } from "../may_hold_secret.ts";
import { parseSettings, type Table } from "../settings.ts";
import { type Draft, type Environment, tableOf, textOf, Unfollowable } from "./draft.ts";

const API = "https://api.openai.com/v1";
const HELPER_MS = 300_000;

const PLAIN_FIELD =
  /^(name|base_url|wire_api|requires_openai_auth|supports_\w+|env_key|\w+_retries|\w+_ms)$/;

function merged(weak: Table, strong: Table): Table {
  const isTable = (value: unknown) => tableOf(value) === value;
  const entries = Object.entries(strong).map(([key, value]) => [
    key,
    isTable(value) && isTable(weak[key]) ? merged(weak[key] as Table, value as Table) : value,
  ]);
  return { ...weak, ...Object.fromEntries(entries) };
}

function valuesOf(args: readonly string[], short: string, long: string): string[] {
  const options = args.includes("--") ? args.slice(0, args.indexOf("--")) : args;
  const joined = new RegExp(`^(?:${long}=|${short}=?)(.+)$`, "s");
  return options.flatMap((word, at) =>
    word === short || word === long ? options[at + 1] ?? [] : joined.exec(word)?.[1] ?? []
  );
}

/** A value of `-c` that is not TOML is text. */
function override(text: string): Table {
  const [, key, value] = /^([^=]*)=(.*)$/s.exec(text) ?? [];
  return parseSettings(".toml", text) ??
    parseSettings(".toml", `${key}=${JSON.stringify(value)}`) ?? {};
}

/** A project's own config is not among the layers. */
function configOf(draft: Draft): Table {
  const { account, args } = draft;
  const managed = (name: string) =>
    managedFiles("codex").filter(({ to }) => to.endsWith(`/${name}`)).map(({ from }) =>
      draft.table(from)
    );
  const profile = valuesOf(args, "-p", "--profile").findLast((it) => /^[\w-]+$/.test(it));
  if (profile) account.profile = `${profile}.config.toml`;
  const own = draft.table(join(account.folder, "config.toml"));
  return [
    ...managed("config.toml"),
    own,
    // Before 0.134, profiles were tables of that file.
    tableOf(tableOf(own.profiles)[profile ?? `${own.profile}`]),
    account.profile ? draft.table(join(account.folder, account.profile)) : {},
    ...valuesOf(args, "-c", "--config").map(override),
    ...managed("managed_config.toml"),
  ].reduce(merged);
}

async function useOpenAi(
  draft: Draft,
  config: Table,
  env: Environment,
  url?: string,
): Promise<void> {
  const { account, args } = draft;
  const byVariable = (name: string) => {
    const named = url ?? env.OPENAI_BASE_URL;
    if (named && !url && name === "CODEX_API_KEY") {
      throw new Unfollowable(
        "Codex does not read OPENAI_BASE_URL, so it is not clear where CODEX_API_KEY is to go. " +
          "Unset that variable, or put the URL in openai_base_url in Codex's config.toml.",
      );
    }
    if (named && !url) draft.set(["openai_base_url"], named);
    draft.key(name, textOf(env[name])!, draft.upstream(named || API, "OPENAI_BASE_URL"), named);
  };
  // Only `exec` puts this variable before the login.
  const isExec = args.some((it) => /^(exec|e|review)$/.test(it));
  if (isExec && textOf(env.CODEX_API_KEY)) return byVariable("CODEX_API_KEY");
  const store = textOf(config.cli_auth_credentials_store) ?? "file";
  const stored = store === "keyring" ? {} : draft.table(join(account.folder, "auth.json"));
  const key = stored.auth_mode === "chatgpt" ? undefined : textOf(stored.OPENAI_API_KEY);
  if (key) {
    account.variables.OPENAI_API_KEY = draft.broker("stored_key", { upstream: url ?? API }, key);
  } else if (store === "keyring" || !await useLogin(draft, config, url)) {
    if (/^(keyring|auto)$/.test(store)) {
      throw new Unfollowable(
        `cli_auth_credentials_store is "${store}", and a login in the keyring cannot be read. ` +
          'Set it to "file", and run `codex login` again.',
      );
    }
    const variable = ["OPENAI_API_KEY", "CODEX_API_KEY"].find((it) => textOf(env[it]));
    if (variable) byVariable(variable);
  }
}

/** Gives the provider's table for the sandbox, with a stand-in for each secret in it. */
function brokeredProvider(
  draft: Draft,
  id: string,
  provider: Table,
  env: Environment,
  upstream: string,
): Table {
  const { variables } = draft.account;
  const { env_key, experimental_bearer_token, auth, query_params } = provider;
  const unknown = Object.keys(provider).find((it) =>
    !PLAIN_FIELD.test(it) &&
    !/^(env_key_instructions|experimental_bearer_token|auth|(env_)?http_headers|query_params)$/
      .test(it)
  );
  if (unknown || mayHoldSecret(query_params)) {
    throw new Unfollowable(
      `model_providers.${id} has ${
        unknown ?? "a secret in query_params"
      }, which the broker cannot follow. ` +
        "A key in env_key, experimental_bearer_token, auth or a header would work.",
    );
  }
  const table = Object.fromEntries(
    Object.entries(provider).filter(([name]) => PLAIN_FIELD.test(name)),
  );
  const variable = textOf(env_key);
  if (variable && /^[A-Za-z_]\w*$/.test(variable)) {
    const value = textOf(env[variable]);
    // Without a value, it is a key that a running sandbox may still hold.
    variables[variable] = draft.broker(variable, { upstream }, value);
  }
  const token = textOf(experimental_bearer_token);
  if (token) table.experimental_bearer_token = draft.broker("bearer_token", { upstream }, token);
  const { command: program, args = [], refresh_interval_ms } = tableOf(auth);
  if (program) {
    const command = [program, ...[args].flat()].map(String);
    const everyMs = Number(refresh_interval_ms) || HELPER_MS;
    table.auth = {
      command: "echo",
      args: [draft.broker("key_helper", { upstream, command, everyMs })],
    };
  }
  const headers = [
    ...Object.entries(tableOf(provider.http_headers)),
    ...Object.entries(tableOf(provider.env_http_headers)).map(([name, it]) =>
      [name, env[`${it}`]] as const
    ),
  ].flatMap(([name, value]) =>
    textOf(value) ? [[name, draft.header(name, textOf(value)!, upstream)]] : []
  );
  return {
    ...table,
    ...query_params ? { query_params } : {},
    ...headers.length ? { http_headers: Object.fromEntries(headers) } : {},
  };
}

export async function readCodex(draft: Draft): Promise<void> {
  const config = configOf(draft);
  const env = { ...draft.host.env, ...draft.envFile(join(draft.account.folder, ".env")) };
  draft.pass(env);
  const id = draft.args.includes("--oss") ? "ollama" : textOf(config.model_provider) ?? "openai";
  for (
    const key of [
      "model_provider",
      "chatgpt_base_url",
      "forced_login_method",
      "forced_chatgpt_workspace_id",
    ]
  ) {
    draft.set([key], config[key]);
  }
  const provider = id === "openai" ? undefined : tableOf(config.model_providers)[id];
  if (id === "openai") {
    const named = textOf(config.openai_base_url);
    draft.set(["openai_base_url"], named && draft.upstream(named, "openai_base_url"));
    return await useOpenAi(draft, config, env, named);
  }
  // These run on localhost, and have no key.
  if (/^(ollama|lmstudio)$/.test(id) && !provider) return;
  if (!provider || id.startsWith("amazon-")) {
    throw new Unfollowable(
      `model_provider is "${id}", which the broker cannot follow. ` +
        "A provider in model_providers, with a base_url and an env_key, would work.",
    );
  }
  const named = textOf(tableOf(provider).base_url);
  const upstream = draft.upstream(named ?? API, `model_providers.${id}.base_url`);
  const table = brokeredProvider(draft, id, tableOf(provider), env, upstream);
  draft.set(["model_providers", id], table);
  draft.set(["model"], config.model);
  if (table.requires_openai_auth && !table.env_key) await useOpenAi(draft, config, env, named);
  if (!Object.keys(draft.account.secrets).length) {
    draft.broker("provider", { upstream, needsNone: true });
  }
}

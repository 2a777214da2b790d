/** Which account Claude Code would use on the host, and where it would send the key. */

import { join } from "node:path";
import { loginVariable } from "../../../config/resolve/tools.ts";
import { attempt } from "../../../../lib/process.ts";
import { findLogin } from "../../../network/keys/login.ts";
import { managedFiles } from "../managed.ts";
import type { Table } from "../settings.ts";
import { type Draft, type Environment, tableOf, textOf, Unfollowable } from "./draft.ts";

const VENDOR = "https://api.anthropic.com";
const HELPER_MS = 300_000;

/** A login can also make API keys, and reach the user's chats, connected services and remote sessions. */
const MODEL = [
  "POST /v1/messages",
  "POST /v1/messages/count_tokens",
  "GET /v1/models",
  "GET /v1/models/*",
];
const POLICY_AND_USAGE = [
  "/api/hello",
  "/api/claude_code/settings",
  "/api/claude_code/policy_limits",
  "/api/claude_code/organizations/metrics_enabled",
  "/api/claude_cli/bootstrap",
  "/api/oauth/profile",
  "/api/oauth/usage",
  "/api/claude_code_penguin_mode",
].map((path) => `GET ${path}`).concat("POST /api/eval/*");

interface Cloud {
  /** Those that hold a bearer token or a plain key. */
  keys: string[];
  baseUrl: string;
  usual?(env: Environment): string | undefined;
  /** With this, a gateway does the signing. */
  skip: string;
}

const CLOUDS: Record<string, Cloud | undefined> = {
  CLAUDE_CODE_USE_BEDROCK: {
    keys: ["AWS_BEARER_TOKEN_BEDROCK"],
    baseUrl: "ANTHROPIC_BEDROCK_BASE_URL",
    usual: (env) =>
      `https://bedrock-runtime.${
        env.AWS_REGION || env.AWS_DEFAULT_REGION || "us-east-1"
      }.amazonaws.com`,
    skip: "CLAUDE_CODE_SKIP_BEDROCK_AUTH",
  },
  CLAUDE_CODE_USE_FOUNDRY: {
    keys: ["ANTHROPIC_FOUNDRY_API_KEY", "ANTHROPIC_FOUNDRY_AUTH_TOKEN"],
    baseUrl: "ANTHROPIC_FOUNDRY_BASE_URL",
    usual: ({ ANTHROPIC_FOUNDRY_RESOURCE: name }) =>
      name && `https://${name}.services.ai.azure.com/anthropic`,
    skip: "CLAUDE_CODE_SKIP_FOUNDRY_AUTH",
  },
  CLAUDE_CODE_USE_VERTEX: {
    keys: [],
    baseUrl: "ANTHROPIC_VERTEX_BASE_URL",
    skip: "CLAUDE_CODE_SKIP_VERTEX_AUTH",
  },
};

const SWITCH = /^CLAUDE_CODE_USE_(BEDROCK|FOUNDRY|VERTEX|MANTLE|GATEWAY|ANTHROPIC_\w+)$/;
const OTHER_WAYS =
  /^(ANTHROPIC_(UNIX_SOCKET|PROFILE|FEDERATION_RULE_ID)|CLAUDE_CODE_(CLIENT_CERT|CUSTOM_OAUTH_URL))$/;
const BY_ENVS =
  "To let the agent hold the credentials itself, pass that variable and them under [envs].";

const isOn = (value?: string): boolean => /^(1|true|yes|on)$/i.test(value?.trim() ?? "");

/** The weakest first. A project's settings are not among them. */
function settingsOf(draft: Draft): Table[] {
  const { account: { folder }, host: { env, home } } = draft;
  const state = join(env.CLAUDE_CONFIG_DIR ? folder : home, ".claude.json");
  const managed = managedFiles("claude").filter(({ to }) => /managed-settings.*\.json$/.test(to));
  return [state, join(folder, "settings.json"), ...managed.map(({ from }) => from)]
    .map((path) => draft.table(path));
}

function passHeaders(
  draft: Draft,
  { ANTHROPIC_CUSTOM_HEADERS: text }: Environment,
  upstream: string,
): void {
  const lines = [...text?.matchAll(/^\s*([\w-]+)\s*:\s*(.*?)\s*$/gm) ?? []]
    .map(([, name, value]) => `${name}: ${value && draft.header(name!, value, upstream)}`);
  if (lines.length) draft.account.variables.ANTHROPIC_CUSTOM_HEADERS = lines.join("\n");
}

function useCloud(draft: Draft, env: Environment, name: string): void {
  const cloud = CLOUDS[name];
  const isSkipped = !!cloud && isOn(env[cloud.skip]) && !!env[cloud.baseUrl];
  const key = cloud?.keys.find((it) => textOf(env[it]));
  const url = cloud && (env[cloud.baseUrl] || cloud.usual?.(env));
  if (!cloud || !url || !key && !isSkipped) {
    const instead = cloud ? [...cloud.keys, `${cloud.baseUrl} with ${cloud.skip}`] : [];
    throw new Unfollowable(
      `${name} is set, and that provider's credentials cannot be kept outside the sandbox. ${
        instead.length ? `These can: ${instead.join(", or ")}. ` : ""
      }${BY_ENVS}`,
    );
  }
  const upstream = draft.upstream(url, cloud.baseUrl);
  for (const it of [name, cloud.skip, cloud.baseUrl]) {
    if (env[it]) draft.account.variables[it] = env[it];
  }
  const used = key ?? ["ANTHROPIC_AUTH_TOKEN"].find((it) => textOf(env[it]));
  if (used) draft.account.variables[used] = draft.broker(used, { upstream }, textOf(env[used]));
  else draft.broker("gateway", { upstream, needsNone: true });
  passHeaders(draft, env, upstream);
}

/** In a terminal, Claude Code has asked whether to use the variable's key, and keeps to a no. */
function isRejected(draft: Draft, state: Table, key: string): boolean {
  const { rejected } = tableOf(state.customApiKeyResponses);
  return !draft.args.some((it) => it === "--print" || /^-[a-z]*p$/.test(it)) &&
    Array.isArray(rejected) && rejected.includes(key.slice(-20));
}

/** Says whether there is one. */
function useKey(draft: Draft, env: Environment, settings: Table[], upstream: string): boolean {
  const found = ["ANTHROPIC_AUTH_TOKEN", "ANTHROPIC_API_KEY"].filter((it) => textOf(env[it]))
    .filter((it) =>
      it !== "ANTHROPIC_API_KEY" || !isRejected(draft, settings[0]!, textOf(env[it])!)
    );
  const helper = settings.slice(1).map((it) => textOf(it.apiKeyHelper)).findLast(Boolean);
  if (!found.length && helper) {
    const everyMs = Number(env.CLAUDE_CODE_API_KEY_HELPER_TTL_MS) || HELPER_MS;
    const command = ["/bin/sh", "-c", helper];
    draft.set(
      ["apiKeyHelper"],
      `echo ${draft.broker("key_helper", { upstream, command, everyMs })}`,
    );
    return true;
  }
  if (!found.length && textOf(env.CLAUDE_CODE_OAUTH_TOKEN)) found.push("CLAUDE_CODE_OAUTH_TOKEN");
  for (const it of found) draft.key(it, textOf(env[it])!, upstream, env.ANTHROPIC_BASE_URL);
  return found.length > 0;
}

/** The key that `/login` made for an account of the Console. */
async function consoleKey(state: Table, keychain?: string): Promise<string | undefined> {
  const item = keychain?.replace("-credentials", "");
  const argv = item && ["security", "find-generic-password", "-s", item, "-w"];
  return textOf(state.primaryApiKey) ??
    textOf(argv && state.oauthAccount && (await attempt(argv, { timeoutMs: 60_000 })).stdout);
}

async function useLogin(draft: Draft, state: Table, upstream: string): Promise<void> {
  const { account } = draft;
  const { source, login } = await findLogin("claude", draft.host, draft.writable);
  const key = login ? undefined : await consoleKey(state, source.keychain);
  if (key) account.variables.ANTHROPIC_API_KEY = draft.broker("console_key", { upstream }, key);
  if (!login) return;
  const folder = new URL(upstream).pathname.replace(/\/$/, "");
  const model = MODEL.map((it) => it.replace(" ", ` ${folder}`));
  const isVendor = new URL(upstream).origin === VENDOR;
  draft.broker("login", {
    upstream,
    login: source,
    allow: [...model, ...isVendor ? POLICY_AND_USAGE : []],
  });
  if (!isVendor) {
    draft.broker("login_2", { upstream: VENDOR, login: source, allow: POLICY_AND_USAGE });
  }
  account.loginFile = JSON.stringify(login.standIn);
  const who = [login.plan, textOf(tableOf(state.oauthAccount).emailAddress)].filter(Boolean);
  account.labels = {
    [loginVariable("claude")]: `your login${who.length ? ` (${who.join(", ")})` : ""}`,
  };
}

export async function readClaude(draft: Draft): Promise<void> {
  const settings = settingsOf(draft);
  const given = settings.flatMap((it) => Object.entries(tableOf(it.env)));
  const env: Environment = {
    ...draft.host.env,
    ...Object.fromEntries(given.map(([name, it]) => [name, `${it}`])),
  };
  draft.pass(env);
  const cloud = [...Object.keys(CLOUDS), ...Object.keys(env)].find((it) =>
    SWITCH.test(it) && isOn(env[it])
  );
  const other = Object.keys(env).find((it) => OTHER_WAYS.test(it) && env[it]);
  if (other) {
    throw new Unfollowable(`${other} is set, and the broker cannot sign in that way. ${BY_ENVS}`);
  }
  if (cloud) return useCloud(draft, env, cloud);
  const upstream = draft.upstream(env.ANTHROPIC_BASE_URL || VENDOR, "ANTHROPIC_BASE_URL");
  if (env.ANTHROPIC_BASE_URL) draft.account.variables.ANTHROPIC_BASE_URL = upstream;
  if (!useKey(draft, env, settings, upstream)) await useLogin(draft, settings[0]!, upstream);
  passHeaders(draft, env, upstream);
}

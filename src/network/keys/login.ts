/**
 * Reads a subscription's login on the host. It is never renewed here: a refresh token works once,
 * so using it would log the host out.
 */

import { encode } from "../../../lib/bytes.ts";
import { harmless } from "../../../lib/errors.ts";
import { ifReadable, leadsThrough, smallText, stat } from "../../../lib/files.ts";
import { sha256 } from "../../../lib/hash.ts";
import { join } from "node:path";
import { attempt, which } from "../../../lib/process.ts";
import { TOOLS } from "../../config/tables/tools.ts";
import type { HostKey, LoginSource } from "../../config/model.ts";
import { loginVariable } from "../../config/resolve/tools.ts";
import type { Host } from "../../host/user.ts";
import { folderOnHost } from "../../config/tables/tool_places.ts";

export interface Login {
  token: string;
  expiresAt?: number;
  /** The file that the sandbox gets in its place. */
  standIn: object;
}

interface LoginFacts {
  /** In the tool's folder. */
  file: string;
  keychain?: string;
  upstream(folder: string, env: Host["env"]): string;
  /** The token can also make API keys and read the user's chats, so it is good for these alone. */
  paths: string;
  /** What the sandbox has for the token. */
  token: string;
  /** For `grep -E`: what the file has only if somebody has logged in inside. */
  own: string;
  read(
    stored: Record<string, Record<string, unknown> | undefined>,
    token: string,
  ): Login | undefined;
}

const NEVER = Date.parse("2100-01-01");
const CLAIMS = "https://api.openai.com/auth";

const encoded = (value: object): string =>
  encode(JSON.stringify(value)).toBase64({
    alphabet: "base64url",
    omitPadding: true,
  });
const jwt = (claims: object): string =>
  `${encoded({ alg: "none" })}.${
    encoded({ exp: NEVER / 1000, ...claims })
  }.stand-in-for-CODEX_LOGIN`;

function claimsOf(token: unknown): { exp?: number; [CLAIMS]?: { chatgpt_plan_type?: string } } {
  try {
    const bytes = Uint8Array.fromBase64(`${token}`.split(".")[1]!, { alphabet: "base64url" });
    return JSON.parse(new TextDecoder().decode(bytes)) ?? {};
  } catch {
    // A token need not be a JWT.
    return {};
  }
}

export const LOGINS: Record<string, LoginFacts | undefined> = {
  claude: {
    file: ".credentials.json",
    keychain: "Claude Code-credentials",
    upstream: (_, env) => env.ANTHROPIC_BASE_URL || "https://api.anthropic.com",
    paths: String.raw`^/(v1/(messages|models)[\w/.-]*|api/(hello|oauth/usage))?$`,
    token: "stand-in-for-CLAUDE_LOGIN",
    own: '"refreshToken": *"',
    read({ claudeAiOauth = {} }, accessToken) {
      const { accessToken: token, expiresAt, subscriptionType, rateLimitTier } = claudeAiOauth;
      const kept = {
        accessToken,
        refreshToken: null,
        expiresAt: NEVER,
        scopes: ["user:inference"],
      };
      const standIn = { claudeAiOauth: { ...kept, subscriptionType, rateLimitTier } };
      return typeof token === "string"
        ? { token, expiresAt: Number(expiresAt), standIn }
        : undefined;
    },
  },
  codex: {
    file: "auth.json",
    upstream: (folder) =>
      /^chatgpt_base_url *= *["']([^"']+)/m.exec(smallText(join(folder, "config.toml")))?.[1] ??
        "https://chatgpt.com/backend-api",
    paths: String.raw`^/(codex/[\w/.-]*|wham/usage)$`,
    token: jwt({}),
    own: '"(refresh_token|OPENAI_API_KEY)": *"[^"]',
    read({ tokens = {} }, access_token) {
      const { access_token: token, id_token: identity, account_id } = tokens;
      const { chatgpt_plan_type } = claimsOf(identity)[CLAIMS] ?? {};
      const id_token = jwt({ [CLAIMS]: { chatgpt_plan_type, chatgpt_account_id: account_id } });
      const standIn = {
        auth_mode: "chatgpt",
        tokens: { id_token, access_token, refresh_token: "", account_id },
        last_refresh: new Date(NEVER).toISOString(),
      };
      return typeof token === "string"
        ? { token, expiresAt: claimsOf(token).exp! * 1000, standIn }
        : undefined;
    },
  },
};

/** Nothing if the user is not logged in. It throws while the host is in the middle of writing it. */
export async function readLogin(
  { tool, folder, keychain }: LoginSource,
): Promise<Login | undefined> {
  const facts = LOGINS[tool]!;
  const path = join(folder, facts.file);
  const text = keychain
    ? (await attempt(["security", "find-generic-password", "-s", keychain, "-w"], {
      timeoutMs: 60_000,
    })).stdout || "{}"
    : ifReadable(() => stat(path))
    ? smallText(path)
    : "{}";
  const login = facts.read(JSON.parse(text), facts.token);
  return login && /^[!-~]+$/.test(login.token) ? login : undefined;
}

export async function findLogin(
  tool: string,
  host: Host,
  project: string,
): Promise<HostKey | undefined> {
  const facts = LOGINS[tool];
  const folder = facts && folderOnHost(TOOLS[tool]!, host);
  // Its settings say where the token goes.
  const files = [facts?.file ?? [], TOOLS[tool]?.settings[0]?.names ?? []].flat();
  if (!folder || files.some((it) => leadsThrough(join(folder, it), [project]))) return undefined;
  // A folder that has been moved has an item of its own.
  const isMoved = host.env[TOOLS[tool]!.folder!.variable!];
  const keychain = facts.keychain && which("security") &&
    `${facts.keychain}${isMoved ? `-${(await sha256(folder)).slice(0, 8)}` : ""}`;
  for (const login of [...keychain ? [{ tool, folder, keychain }] : [], { tool, folder }]) {
    if (!await readLogin(login).catch(harmless("one that cannot be read is no login"))) continue;
    return { variable: loginVariable(tool), upstream: facts.upstream(folder, host.env), login };
  }
}

/** One line, if the login cannot be used as it is. */
export function troubleWith(tool: string, login: Login | undefined): string | undefined {
  if (!login) return `${tool} is no longer logged in on the host. Run ${tool} there, and log in.`;
  return login.expiresAt! < Date.now()
    ? `your ${tool} login has expired. Run ${tool} on the host once, which renews it here too.`
    : undefined;
}

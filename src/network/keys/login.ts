/** Reads a subscription's login on the host, and makes the stand-in for it. It never writes one. */

import { encode } from "../../../lib/bytes.ts";
import { harmless } from "../../../lib/errors.ts";
import { ifReadable, leadsThrough, smallText, stat } from "../../../lib/files.ts";
import { sha256 } from "../../../lib/hash.ts";
import { join } from "node:path";
import { attempt, which } from "../../../lib/process.ts";
import { TOOLS } from "../../config/tables/tools.ts";
import type { LoginSource } from "../../config/model.ts";
import type { Host } from "../../host/user.ts";
import { folderOnHost } from "../../config/tables/tool_places.ts";

export interface Login {
  token: string;
  expiresAt?: number;
  canBeRenewed: boolean;
  plan?: string;
  accountId?: string;
  /** The file that the sandbox gets in its place. */
  standIn: object;
}

interface LoginFacts {
  /** In the tool's folder. */
  file: string;
  keychain?: string;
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

function claimsOf(token: unknown): { exp?: number; [CLAIMS]?: object } {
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
    token: "stand-in-for-CLAUDE_LOGIN",
    own: '"refreshToken": *"',
    read({ claudeAiOauth = {} }, accessToken) {
      const { accessToken: token, expiresAt, subscriptionType, rateLimitTier, refreshToken } =
        claudeAiOauth;
      // With its other scopes, it would ask for connected services and remote sessions.
      const scopes = [claudeAiOauth.scopes ?? "user:inference"].flat()
        .filter((it) => it === "user:inference" || it === "user:profile");
      const kept = {
        accessToken,
        refreshToken: null,
        expiresAt: NEVER,
        scopes,
      };
      const standIn = { claudeAiOauth: { ...kept, subscriptionType, rateLimitTier } };
      return typeof token === "string"
        ? {
          token,
          expiresAt: Number(expiresAt ?? NaN),
          canBeRenewed: !!refreshToken,
          plan: subscriptionType as string,
          standIn,
        }
        : undefined;
    },
  },
  codex: {
    file: "auth.json",
    token: jwt({}),
    own: '"refresh_token": *"[^"]|"OPENAI_API_KEY": *"([^"s]|s[^t])',
    read({ tokens = {} }, access_token) {
      const { access_token: token, id_token: identity, account_id } = tokens;
      const claims = Object.entries(claimsOf(identity)[CLAIMS] ?? {})
        .filter(([name]) =>
          /^(chatgpt_(plan_type|user_id|account_is_fedramp)|user_id)$/.test(name)
        );
      const shown: Record<string, unknown> = {
        ...Object.fromEntries(claims),
        chatgpt_account_id: account_id,
      };
      const id_token = jwt({ [CLAIMS]: shown });
      const standIn = {
        auth_mode: "chatgpt",
        tokens: { id_token, access_token, refresh_token: "", account_id },
        last_refresh: new Date(NEVER).toISOString(),
      };
      return typeof token === "string"
        ? {
          token,
          expiresAt: claimsOf(token).exp! * 1000,
          canBeRenewed: !!tokens.refresh_token,
          plan: shown.chatgpt_plan_type as string,
          accountId: account_id as string,
          standIn,
        }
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

/** `writable` are the folders whose files an agent could have written. */
export async function findLogin(
  tool: string,
  host: Host,
  writable: readonly string[],
): Promise<{ source: LoginSource; login?: Login }> {
  const [facts, folder] = [LOGINS[tool]!, folderOnHost(TOOLS[tool]!, host)];
  const isMoved = host.env[TOOLS[tool]!.folder!.variable!] ? true : undefined;
  // A folder that has been moved has an item of its own.
  const keychain = facts.keychain && which("security") &&
    `${facts.keychain}${isMoved ? `-${(await sha256(folder)).slice(0, 8)}` : ""}`;
  const inFile = { tool, folder, isMoved };
  const sources = [...keychain ? [{ ...inFile, keychain }] : [], inFile];
  for (const source of leadsThrough(join(folder, facts.file), writable) ? [] : sources) {
    const login = await readLogin(source).catch(harmless("one that cannot be read is no login"));
    if (login) return { source, login };
  }
  return { source: sources[0]! };
}

/** One line, if the login cannot be used as it is. */
export function troubleWith(tool: string, login: Login | undefined): string | undefined {
  if (!login) return `${tool} is no longer logged in on the host. Run ${tool} there, and log in.`;
  return login.expiresAt! < Date.now()
    ? `your ${tool} login has expired, and could not be renewed. Run ${tool} on the host, and log in.`
    : undefined;
}

/** A ChatGPT login: the hosts and the paths that its token is good for. */

import { describeError, harmless } from "../../../../lib/errors.ts";
import { debug } from "../../../../lib/report.ts";
import type { LoginSource } from "../../../config/model.ts";
import { loginVariable } from "../../../config/resolve/tools.ts";
import { trustHostCertificates } from "../../../host/certificates.ts";
import { findLogin, type Login, readLogin } from "../../../network/keys/login.ts";
import { renewIfDue } from "../renewal.ts";
import type { Table } from "../settings.ts";
import { type Draft, tableOf, textOf } from "./draft.ts";

const CHATGPT = "https://chatgpt.com/backend-api";
const TIMEOUT_MS = 5000;

/** A login can also reach the user's chats, connected apps and cloud tasks. */
const MODEL = [
  "* /responses",
  "* /responses/*",
  "GET /models",
  "POST /alpha/search",
  "POST /memories/*",
  "POST /images/*",
];
const POLICY_AND_USAGE = [
  "GET /accounts/check",
  "GET /config/bundle",
  "GET /config/requirements",
  "GET /settings/user",
  "GET /workspace-messages",
  "GET /usage",
];

/** Codex asks this too, and then takes its work to the origin that the workspace's entry names. */
async function askOrigin(
  draft: Draft,
  source: LoginSource,
  accounts: string,
): Promise<string | undefined> {
  await renewIfDue(source, draft.host, draft.writable).catch(harmless("the start says so"));
  const { token, accountId = "" } = (await readLogin(source))!;
  trustHostCertificates();
  const answer = await fetch(`${accounts}/accounts/check`, {
    headers: { authorization: `Bearer ${token}`, "chatgpt-account-id": accountId },
    redirect: "error",
    signal: AbortSignal.timeout(TIMEOUT_MS),
  });
  const text = await answer.text();
  if (!answer.ok) return undefined;
  const entries = Object.values(JSON.parse(text).accounts ?? {}).map((it) =>
    tableOf(tableOf(it).account ?? it)
  );
  const own = entries.find((it) => (it.id ?? it.account_id) === accountId);
  const url = URL.parse(`${own?.workspace_backend_origin}`);
  return url?.protocol === "https:" ? url.origin : "";
}

/** It is asked once for a sandbox, and only for an organisation's plan. */
async function originOf(
  draft: Draft,
  source: LoginSource,
  login: Login,
  accounts: string,
): Promise<string | undefined> {
  const { before, isStarting } = draft.occasion;
  const known = before?.loginFile === draft.account.loginFile ? before?.origin : undefined;
  if (known !== undefined || !isStarting || /^(free|go|plus|pro)/.test(login.plan ?? "")) {
    return known;
  }
  return await askOrigin(draft, source, accounts).catch((error) =>
    void debug(describeError(error))
  );
}

/** `url` is the provider's, if it is not OpenAI's own. Says whether there is a login. */
export async function useLogin(draft: Draft, config: Table, url?: string): Promise<boolean> {
  const { account } = draft;
  const { source, login } = await findLogin("codex", draft.host, draft.writable);
  if (!login) return false;
  const named = textOf(config.chatgpt_base_url) ?? CHATGPT;
  const backend = draft.upstream(named, "chatgpt_base_url").replace(/\/$/, "");
  const accounts = backend + (backend.includes("/backend-api") ? "/wham" : "/api/codex");
  account.loginFile = JSON.stringify(login.standIn);
  account.origin = await originOf(draft, source, login, accounts);
  const own = [CHATGPT, backend, ...account.origin ? [`${account.origin}/backend-api`] : []];
  const places: [string, string[]][] = [
    ...(url ? [url] : own.map((it) => `${it}/codex`)).map((it): [string, string[]] => [it, MODEL]),
    [accounts, POLICY_AND_USAGE],
  ];
  [...Map.groupBy(places, ([place]) => new URL(place).origin)].forEach(([upstream, all], index) => {
    const allow = all.flatMap(([place, rules]) =>
      rules.map((it) => it.replace(" ", ` ${new URL(place).pathname.replace(/\/$/, "")}`))
    );
    draft.broker(`login${index ? `_${index + 1}` : ""}`, {
      upstream,
      login: source,
      allow: [...new Set(allow)],
    });
  });
  // It would report at each start that its connected apps are refused.
  draft.set(["features", "apps"], false);
  account.labels = {
    [loginVariable("codex")]: `your login${login.plan ? ` (${login.plan})` : ""}`,
  };
  return true;
}

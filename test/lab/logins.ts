/** Made-up subscriptions, and the services behind them. A refresh token works once, as the real ones do. */

import { response, runningOnce } from "./model_api.ts";

const jwt = (claims) =>
  `e30.${
    new TextEncoder().encode(JSON.stringify(claims)).toBase64({
      alphabet: "base64url",
      omitPadding: true,
    })
  }.made-up`;

const ORGANISATION = {
  uuid: "11111111-1111-4111-8111-111111111111",
  organization_type: "claude_enterprise",
};

export class Subscriptions {
  /** The tokens that are good just now. */
  valid = new Set();
  renewals = 0;
  /** How often a refresh token was used twice, which would log the user out. */
  reuses = 0;
  #count = 0;
  plan = "enterprise";
  policy = {};
  backend = "https://chatgpt.com";
  turn = runningOnce("echo edited >>README");

  #issue(make) {
    const tokens = [make(`made-up-access-${++this.#count}`), `made-up-refresh-${this.#count}`];
    tokens.forEach((it) => this.valid.add(it));
    return tokens;
  }

  claude(lifeMs = 36e5, folder = ".claude") {
    const [accessToken, refreshToken] = this.#issue(String);
    const scopes = [
      "user:inference",
      "user:profile",
      "user:sessions:claude_code",
      "user:mcp_servers",
    ];
    const claudeAiOauth = {
      accessToken,
      refreshToken,
      expiresAt: Date.now() + lifeMs,
      scopes,
      subscriptionType: this.plan,
    };
    return {
      [`${folder}/.credentials.json`]: JSON.stringify({
        claudeAiOauth,
        mcpOAuth: { a: "made-up-other" },
      }),
    };
  }

  #chatGpt(lifeMs) {
    const auth = { chatgpt_plan_type: this.plan, chatgpt_account_id: "a1", chatgpt_user_id: "u1" };
    const claims = {
      "https://api.openai.com/auth": auth,
      exp: Math.floor((Date.now() + lifeMs) / 1000),
    };
    const [access_token, refresh_token] = this.#issue((id) => jwt({ ...claims, id }));
    return { id_token: jwt({ ...claims, email: "user@example.org" }), access_token, refresh_token };
  }

  codex(lifeMs = 864e5) {
    const tokens = { ...this.#chatGpt(lifeMs), account_id: "a1" };
    return {
      ".codex/auth.json": JSON.stringify({
        auth_mode: "chatgpt",
        tokens,
        last_refresh: new Date(),
      }),
    };
  }

  #renew({ host, text }) {
    const [old] = /made-up-refresh-\d+/.exec(text) ?? [];
    if (!this.valid.has(old)) {
      return (this.reuses++, Response.json({ error: "invalid_grant" }, { status: 400 }));
    }
    this.renewals++;
    this.valid.clear();
    if (host === "auth.openai.com") return Response.json(this.#chatGpt(864e5));
    const [access_token, refresh_token] = this.#issue(String);
    return Response.json({
      access_token,
      refresh_token,
      expires_in: 3600,
      scope: "user:inference user:profile",
    });
  }

  /** Codex sends each turn as a message, and takes the events as messages. */
  #socket(seen, request) {
    const { socket, response: upgraded } = Deno.upgradeWebSocket(request);
    socket.onmessage = async ({ data }) => {
      seen.text += data;
      const body = JSON.parse(data);
      const answer = body.generate === false ? response("") : this.turn({ ...seen, body });
      for (const [, event] of (await answer.text()).matchAll(/^data: (.*)$/gm)) socket.send(event);
    };
    return upgraded;
  }

  answer = (seen, request) => {
    const { path, headers } = seen;
    if (path.endsWith("/oauth/token")) return this.#renew(seen);
    const token = headers.authorization?.replace("Bearer ", "");
    if (/^(made-up-access|e30\.)/.test(token) && !this.valid.has(token)) {
      return Response.json({}, { status: 401 });
    }
    if (headers.upgrade) return this.#socket(seen, request);
    const account = {
      id: "a1",
      plan_type: this.plan,
      structure: "workspace",
      workspace_backend_origin: this.backend,
      account_routing_override: "NO_CONSTRAINT",
    };
    const known = {
      "/api/hello": {},
      "/api/claude_code/settings": { uuid: "s", checksum: "sha256:0", settings: this.policy },
      "/api/claude_code/policy_limits": { restrictions: {} },
      "/api/oauth/profile": {
        account: { uuid: "u", email: "user@example.org" },
        organization: ORGANISATION,
      },
      "/api/oauth/usage": { five_hour: { utilization: 37, resets_at: "2100-01-01T00:00:00Z" } },
      "/backend-api/wham/accounts/check": {
        accounts: [account],
        account_ordering: ["a1"],
        default_account_id: "a1",
      },
      "/backend-api/wham/config/bundle": {},
    };
    return known[path] ? Response.json(known[path]) : this.turn(seen);
  };
}

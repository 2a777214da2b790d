/** Scripted services at the vendors' own names, which an agent reaches alike from inside and bare. */

import { certify, newAuthority } from "../../lib/certificate.ts";
import { asRoot, replaced } from "./mod.ts";

const NAMES = [
  "api.anthropic.com",
  "platform.claude.com",
  "api.openai.com",
  "auth.openai.com",
  "chatgpt.com",
  "eu.chatgpt.com",
  "llm.corp.test",
  "bedrock-runtime.eu-west-1.amazonaws.com",
];

/**
 * `answer` gets each request as `{ host, method, path, headers, body }`. Each name has an address of
 * the lab's internet, which a rule of the lab's host leads to a server on its loopback.
 */
export async function vendors(folder, answer) {
  const authority = await newAuthority("Scripted vendors");
  const bundle = `${folder}/vendors.pem`;
  Deno.writeTextFileSync(bundle, authority.cert);
  const [requests, ending] = [[], new AbortController()];
  const handle = async (request) => {
    const { host, pathname: path } = new URL(request.url);
    const headers = Object.fromEntries(request.headers);
    const text = headers.upgrade || headers["content-encoding"] ? "" : await request.text();
    const seen = { host, method: request.method, path, headers, text };
    seen.body = text.startsWith("{") ? JSON.parse(text) : {};
    requests.push(seen);
    return answer(seen, request);
  };
  const rules = [];
  for (const [index, name] of NAMES.entries()) {
    const options = { hostname: "127.0.0.1", port: 0, signal: ending.signal, onListen() {} };
    const { addr } = Deno.serve({ ...options, ...await certify(authority, name) }, handle);
    rules.push(`ip daddr 203.0.113.${100 + index} tcp dport 443 redirect to :${addr.port}`);
  }
  await asRoot(
    'echo "$1" | nft -f -',
    `table ip vendors { chain out { type nat hook output priority -100; ${rules.join("; ")}; }; }`,
  );
  const lines = NAMES.map((name, index) => `203.0.113.${100 + index} ${name}\n`).join("");
  const hosts = replaced("/etc/hosts", Deno.readTextFileSync("/etc/hosts") + lines);
  return {
    env: { NODE_EXTRA_CA_CERTS: bundle, SSL_CERT_FILE: bundle },
    requests,
    async [Symbol.asyncDispose]() {
      ending.abort();
      hosts[Symbol.dispose]();
      await asRoot("nft delete table ip vendors");
    },
  };
}

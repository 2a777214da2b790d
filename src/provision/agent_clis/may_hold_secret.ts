/** Judges whether a setting or an MCP server may hold a secret. In doubt, it does. */

import ipaddr from "ipaddr.js";

const SECRET_NAME =
  /(^|[^a-z])(api.?key|key|token|secret|passw(or)?d|pass|auth\w*|bearer|credentials?|headers?|env|environment|pat)$/i;

/** `apiKey` as `api_Key`, so that its last word can be told. */
const isSecretName = (name: string): boolean =>
  SECRET_NAME.test(name.replace(/([a-z])([A-Z])/g, "$1_$2"));

function looksRandom(word: string): boolean {
  const changes = word.match(/[a-z](?=[A-Z\d])|[A-Z](?=\d)|\d(?=[A-Za-z])/g)?.length ?? 0;
  return word.length >= 20 && changes >= 6 && /\d/.test(word) || word.length >= 32 && changes >= 8;
}

const SECRET_TEXT = [
  /\b(sk|pk|rk|gh[pousr]|github_pat|glpat|xox[a-z]|npm|hf|ctx7sk|lin_api)[-_][\w-]{8,}|\bAKIA\w{12}|\bAIza[\w-]{20}/,
  /:\/\/[^/\s]*@|:\/\/\S*\?\S*=/,
  /\b(bearer|basic) +[\w.+/=-]{8,}|authorization *:/i,
  /(key|token|secret|passw(or)?d|credentials?)["']? *[=:] *["']?[^\s*)]/i,
  /(^|\s)--?[\w-]*(key|token|secret|pass(word)?|auth|header|credentials?) +[^\s*)]/i,
];

/** For a script, in which words such as "token" are common: only what can hardly be anything else. */
export function holdsKey(text: string): boolean {
  const issued =
    /\b(sk|rk|gh[pousr]|github_pat|glpat|xox[a-z]|npm|hf)[-_](?=[\w-]*\d)[\w-]{20,}|\bAKIA[A-Z\d]{16}|PRIVATE KEY-----\s+\w{20}|hooks\.slack\.com\/services\/\w+\/\w+\/\w{20}|discord\.com\/api\/webhooks\/\d+\/\w/;
  const assigned = [
    ...text.matchAll(/(?:key|token|secret|passw(?:or)?d|bearer)["']? *[=: ] *["']?([\w-]{20,})/gi),
  ];
  return issued.test(text) || assigned.some(([, value]) => looksRandom(value!));
}

export function mayHoldSecret(value: unknown): boolean {
  if (typeof value === "string") {
    return SECRET_TEXT.some((it) => it.test(value)) || value.split(/[^\w-]+/).some(looksRandom);
  }
  if (typeof value !== "object" || !value) return false;
  return Object.entries(value).some(([name, inner]) =>
    isSecretName(name) && typeof inner !== "boolean" && typeof inner !== "number" ||
    mayHoldSecret(inner)
  );
}

const PLAIN_FIELDS =
  /^(type|command|args|url|httpUrl|enabled|disabled|required|description|timeout|\w+_timeout_m?s(ec)?|(en|dis)abled_tools|(in|ex)cludeTools|tools|trust)$/;

interface Server {
  command?: string | string[];
  args?: string[];
  url?: string;
  httpUrl?: string;
}

/** Empty for a server that is reached by URL. */
export function commandOf(server: unknown): string[] {
  const { command = [], args = [] } = server as Server;
  return [command, args].flat().map(String);
}

function isNearby(url: string, openPorts: readonly number[]): boolean {
  const { hostname = "", port } = URL.parse(url) ?? {};
  if (/^(localhost|127\.0\.0\.1)$/.test(hostname) && openPorts.includes(Number(port))) return false;
  const host = hostname.replace(/^\[|\]$/g, "");
  return ipaddr.isValid(host)
    ? ipaddr.process(host).range() !== "unicast"
    : !host.includes(".") || /\.(localhost|local|internal|lan)$/.test(host);
}

/** Why an MCP server stays out, if it does. */
export function serverObjection(
  server: unknown,
  openPorts: readonly number[] = [],
): string | undefined {
  if (typeof server !== "object" || !server) return "it is not a table";
  const isEmpty = (value: unknown) =>
    value === null || typeof value === "object" && !Object.keys(value).length;
  const other = Object.entries(server).find(([name, value]) =>
    !PLAIN_FIELDS.test(name) && !isEmpty(value)
  );
  if (other) return `its ${other[0]} may hold a secret, or a path of this machine`;
  const { httpUrl, url = httpUrl } = server as Server;
  const command = commandOf(server);
  // What follows -e or -H is a variable or a header, whatever it is called.
  const hasPairs = command.some((it) => /^(-[eH]|--env|env)$|^[A-Z_][A-Z\d_]*=/.test(it));
  if (hasPairs || mayHoldSecret([command.join(" "), url])) {
    return `its ${url ? "URL" : "command"} may hold a secret`;
  }
  if (/(^|\/)(docker|podman)$/.test(command[0] ?? "")) return "it needs a container engine";
  const urls = [url ?? [], command.filter((it) => /^https?:\/\//.test(it))].flat();
  return urls.some((it) => isNearby(it, openPorts))
    ? "it is on this machine or its LAN, which are closed. `sandbox net allow localhost:PORT` opens a port"
    : undefined;
}

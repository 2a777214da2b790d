/** The remotes of the user's repository, and the addresses by which git inside reaches them. */

import { type ConfigValues, isLocal, type Setting, withoutCredentials } from "./config.ts";
import { GIT_PORT } from "../config/tables/addresses.ts";

/** One URL of a remote, for fetching or for pushing. */
export interface RemoteEndpoint {
  remote: string;
  service: "fetch" | "push";
  host: string;
  port: number;
  /** What git on the host would use. It may hold a token. */
  url: string;
  isSsh: boolean;
  /** As the sandbox's config has it. */
  written: string;
  /** HOST/PATH. */
  address: string;
}

const PORTS: Record<string, number> = { "https:": 443, "http:": 80, "ssh:": 22 };

/** Nothing for a path or a helper: a push to either would run programs on this machine. */
function serverOf(
  url: string,
): Omit<RemoteEndpoint, "remote" | "service" | "url" | "written"> | void {
  const [, user = "", name, path] = /^([^/@:]+@)?(\[[^\]]+\]|[^/:]+):(?!\/\/|:)(.*)$/.exec(url) ??
    [];
  const parsed = URL.parse(
    name ? `ssh://${user}${name}/${path}` : url.replace(/^(git\+ssh|ssh\+git):/, "ssh:"),
  );
  const usual = parsed && PORTS[parsed.protocol];
  const inside = usual && parsed.hostname && URL.parse(`http://${parsed.hostname}`);
  if (!inside) return;
  const steps = parsed.pathname.split("/").filter(Boolean);
  return {
    host: inside.hostname.replace(/^\[|\]$/g, ""),
    port: Number(parsed.port || usual),
    isSsh: parsed.protocol === "ssh:",
    address: [inside.hostname, ...steps.map((it) => it.replace(/[^\w.~-]/g, "_"))].join("/"),
  };
}

/** By the longest `url.BASE.insteadOf` or `pushInsteadOf` that matches. */
function rewritten(url: string, settings: readonly Setting[], kind: string): string | undefined {
  const [best] = settings
    .filter(({ key, value }) =>
      key.startsWith("url.") && key.endsWith(`.${kind}`) && url.startsWith(value)
    )
    .sort((a, b) => b.value.length - a.value.length);
  return best && best.key.slice("url.".length, -kind.length - 1) + url.slice(best.value.length);
}

export function remoteNames(settings: readonly Setting[]): string[] {
  const named = ({ key }: Setting) => /^remote\.(.+)\.url$/s.exec(key)?.[1] ?? [];
  return [...new Set(settings.filter(isLocal).flatMap(named))];
}

/** Git fetches from a remote's first URL. It pushes to each, which here is left to the first too. */
export function endpointsOf(settings: readonly Setting[]): RemoteEndpoint[] {
  const own = settings.filter(isLocal);
  const all: RemoteEndpoint[] = [];
  for (const remote of remoteNames(own)) {
    const first = (name: string) =>
      own.find(({ key }) => key === `remote.${remote}.${name}`)?.value;
    if (first("vcs")) continue;
    const usual = (url: string) => rewritten(url, settings, "insteadof") ?? url;
    const [url, pushUrl] = [first("url")!, first("pushurl")];
    const ways = [
      ["fetch", url, usual(url)],
      pushUrl
        ? ["push", pushUrl, usual(pushUrl)] as const
        : ["push", url, rewritten(url, settings, "pushinsteadof") ?? usual(url)] as const,
    ] as const;
    for (const [service, raw, url] of ways) {
      const server = serverOf(url);
      if (!server) continue;
      const written = withoutCredentials(raw);
      // Git inside tells remotes apart by what is written, and we by the address.
      let address = all.find((it) => it.written === written)?.address;
      if (!address) {
        const isTaken = all.some((it) => it.address === server.address && it.remote !== remote);
        address = isTaken ? `${server.address}/~${all.length}` : server.address;
      }
      all.push({ ...server, remote, service, url, written, address });
    }
  }
  return all;
}

/**
 * For the sandbox's repository. The host's name stays in the URL, since gh and others read it there.
 * The port is ours, so that a client which skips the proxy reaches nobody in plain HTTP.
 */
export function routesFor(endpoints: readonly RemoteEndpoint[]): ConfigValues {
  const values: ConfigValues = new Map();
  for (const { address, written } of endpoints) {
    const url = `http://${address.replace(/\/|$/, `:${GIT_PORT}$&`)}`;
    const key = `url.${url}.insteadof`;
    values.set(key, [...new Set([...values.get(key) ?? [], written])]);
    values.set(`http.${new URL(url).origin}.proxy`, [`http://127.0.0.1:${GIT_PORT}`]);
  }
  return values;
}

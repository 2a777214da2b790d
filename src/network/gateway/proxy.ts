/** The host's proxies: which one a connection goes through, and tunnels through it. */

import { encode } from "../../../lib/bytes.ts";
import { covers, parseRange } from "../../../lib/address.ts";
import { closeQuietly, deadline, readExactly, send } from "../../../lib/sockets.ts";
import { proxyVariable } from "../../host/proxy.ts";
import { dialOne } from "./upstream.ts";

const TIMEOUT_MS = 20_000;

/** The proxy answered, and will not tunnel to there. */
export class TunnelRefused extends Error {}

export function authority(host: string, port: number): string {
  return `${host.includes(":") ? `[${host}]` : host}:${port}`;
}

export class Proxy {
  readonly #url: URL;
  /** For Basic authentication. */
  readonly token?: string;

  constructor({ name, value }: { name: string; value: string }) {
    const url = URL.parse(value.includes("://") ? value : `http://${value}`);
    // The value may hold a password, so it is not repeated.
    if (!url || !/^https?:$/.test(url.protocol)) {
      throw new Error(`${name} is not an http:// or https:// URL`);
    }
    this.#url = url;
    if (url.username) this.token = btoa(unescape(`${url.username}:${url.password}`));
  }

  async dial(): Promise<Deno.Conn> {
    const isTls = this.#url.protocol === "https:";
    const hostname = this.#url.hostname.replace(/^\[|\]$/g, "");
    const plain = await dialOne(hostname, Number(this.#url.port || (isTls ? 443 : 80)));
    return isTls ? await Deno.startTls(plain, { hostname }) : plain;
  }

  async tunnel(host: string, port: number): Promise<Deno.Conn> {
    const proxy = await this.dial();
    const target = authority(host, port);
    const login = this.token ? `Proxy-Authorization: Basic ${this.token}\r\n` : "";
    try {
      using _ = deadline(proxy, TIMEOUT_MS);
      await send(
        proxy,
        encode(`CONNECT ${target} HTTP/1.1\r\nHost: ${target}\r\n${login}\r\n`),
      );
      // A byte at a time, since what follows the head belongs to the client.
      let head = "";
      while (!/\n\r?\n$/.test(head.slice(-3))) {
        const byte = await readExactly(proxy, 1);
        if (!byte || head.length > 16_384) throw new Error("the proxy gave no answer");
        head += String.fromCharCode(byte[0]!);
      }
      if (!/^HTTP\/\S+ 2\d\d/.test(head)) throw new TunnelRefused(head.split(/\r?\n/)[0]);
      return proxy;
    } catch (error) {
      closeQuietly(proxy);
      throw error;
    }
  }
}

export class Proxies {
  readonly #general?: Proxy;
  readonly #forHttp?: Proxy;
  readonly #exceptions: string[];

  constructor(env: Record<string, string | undefined>) {
    const [general, forHttp] = [proxyVariable(env, "https"), proxyVariable(env, "http")];
    this.#general = general && new Proxy(general);
    this.#forHttp = forHttp ? new Proxy(forHttp) : this.#general;
    this.#exceptions = (env.no_proxy || env.NO_PROXY || "").toLowerCase().split(/[\s,]+/)
      .filter(Boolean);
  }

  #isException(host: string, port?: number): boolean {
    const address = parseRange(host);
    return this.#exceptions.some((entry) => {
      const range = parseRange(entry.replace(/^\[(.*)\]$/, "$1"));
      if (entry === "*" || range) return !range || !!address && covers(range, address);
      const [suffix = "", onlyPort] = entry.replace(/^\*?\./, "").split(":");
      return (host === suffix || host.endsWith(`.${suffix}`)) &&
        (!onlyPort || Number(onlyPort) === port);
    });
  }

  /** For a destination that is known by each of `names`. Nothing if it is to be dialled directly. */
  choose(names: readonly string[], port: number | undefined, isHttp: boolean): Proxy | undefined {
    if (names.some((name) => this.#isException(name, port))) return undefined;
    return isHttp ? this.#forHttp : this.#general;
  }
}

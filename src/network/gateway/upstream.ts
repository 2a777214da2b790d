/** Dials out, straight or through the host's HTTPS_PROXY. */

import { covers, parseRange, type Range } from "../../../lib/address.ts";
import { closeQuietly, deadline, readExactly, send } from "../../../lib/sockets.ts";

const TIMEOUT_MS = 20_000;
const STAGGER_MS = 300;

export class Proxy {
  readonly #url: URL;
  readonly #exceptions: string[];

  constructor(address: string, exceptions: string) {
    const url = URL.parse(address.includes("://") ? address : `http://${address}`);
    // The value may hold a password, so it is not repeated.
    if (!url || !/^https?:$/.test(url.protocol)) {
      throw new Error("HTTPS_PROXY is not an http:// or https:// URL");
    }
    this.#url = url;
    this.#exceptions = exceptions.toLowerCase().split(/[\s,]+/).filter(Boolean);
  }

  static fromEnvironment(env: Record<string, string | undefined>): Proxy | undefined {
    const address = env.https_proxy || env.HTTPS_PROXY;
    return address ? new Proxy(address, env.no_proxy || env.NO_PROXY || "") : undefined;
  }

  appliesTo(host: string, port?: number): boolean {
    const address = parseRange(host);
    return !this.#exceptions.some((entry) => {
      const range = parseRange(entry.replace(/^\[(.*)\]$/, "$1"));
      if (entry === "*" || range) return !range || !!address && covers(range, address);
      const [suffix = "", onlyPort] = entry.replace(/^\*?\./, "").split(":");
      return (host === suffix || host.endsWith(`.${suffix}`)) &&
        (!onlyPort || Number(onlyPort) === port);
    });
  }

  async connect(host: string, port: number): Promise<Deno.Conn> {
    const { protocol, hostname, username, password } = this.#url;
    const to = {
      hostname: hostname.replace(/^\[|\]$/g, ""),
      port: Number(this.#url.port || (protocol === "https:" ? 443 : 80)),
    };
    const plain = await dialOne(to.hostname, to.port);
    const proxy = protocol === "https:" ? await Deno.startTls(plain, to) : plain;
    const target = `${host.includes(":") ? `[${host}]` : host}:${port}`;
    const login = username &&
      `Proxy-Authorization: Basic ${btoa(unescape(`${username}:${password}`))}\r\n`;
    try {
      using _ = deadline(proxy, TIMEOUT_MS);
      await send(
        proxy,
        new TextEncoder().encode(`CONNECT ${target} HTTP/1.1\r\nHost: ${target}\r\n${login}\r\n`),
      );
      // A byte at a time, since what follows the head belongs to the client.
      let head = "";
      while (!/\n\r?\n$/.test(head.slice(-3))) {
        const byte = await readExactly(proxy, 1);
        if (!byte || head.length > 16_384) throw new Error("the proxy gave no answer");
        head += String.fromCharCode(byte[0]!);
      }
      if (!/^HTTP\/\S+ 2\d\d/.test(head)) {
        throw new Error(`the proxy said ${head.split(/\r?\n/)[0]}`);
      }
      return proxy;
    } catch (error) {
      closeQuietly(proxy);
      throw error;
    }
  }
}

async function dialOne(hostname: string, port: number): Promise<Deno.TcpConn> {
  const control = new AbortController();
  const timer = setTimeout(() => control.abort(), TIMEOUT_MS);
  try {
    const connection = await Deno.connect({ hostname, port, signal: control.signal });
    connection.setNoDelay(true);
    return connection;
  } finally {
    clearTimeout(timer);
  }
}

/** The first address that answers. The client cannot try another itself: to it, the first did answer. */
export function dialAny(first: Range, others: () => Range[], port: number): Promise<Deno.Conn> {
  return new Promise((resolve, reject) => {
    let queue: Range[] | undefined;
    let [pending, isSettled] = [0, false];
    const tryNext = () => {
      const next = isSettled ? undefined : (queue ??= others().slice(0, 3)).shift();
      if (next) dial(next);
    };
    const dial = (address: Range) => {
      const timer = setTimeout(tryNext, STAGGER_MS);
      pending++;
      dialOne(address.text, port).then((connection) => {
        if (isSettled) closeQuietly(connection);
        isSettled = true;
        resolve(connection);
      }, (error) => {
        pending--;
        tryNext();
        if (!pending) reject(error);
      }).finally(() => clearTimeout(timer));
    };
    dial(first);
  });
}

/**
 * A stand-in for the internet, on loopback: a DNS server, a proxy and an API. The gateway is pointed
 * at these, so they see all that it lets out, and nothing leaves the machine.
 */

import { covers, parseRanges } from "../../lib/address.ts";
import { encode, toByteString } from "../../lib/bytes.ts";
import { certify, newAuthority } from "../../lib/certificate.ts";
import { CODES, decodeQuery, encodeReply } from "../../lib/dns.ts";
import { randomHex } from "../../lib/hash.ts";
import { join } from "node:path";
import { closeQuietly, send } from "../../lib/sockets.ts";
import { hostNetworks } from "../host/networks.ts";
import { harmless } from "../../lib/errors.ts";

export interface Outside extends Disposable {
  /** For the gateway's environment. */
  env: Record<string, string>;
  config: string;
  /** Documentation addresses: the one that every name resolves to, and another. */
  addresses: [string, string];
  key: string;
  queries: string[];
  /** What the proxy was asked for, each with the first bytes that then came through. */
  tunnels: string[];
  /** The keys that the API was shown. */
  keys: (string | null)[];
}

export async function startOutside(folder: string): Promise<Outside> {
  const loopback = { hostname: "127.0.0.1", port: 0 };
  const { onLink } = hostNetworks();
  const network = ["203.0.113", "198.51.100", "192.0.2"].find((it) =>
    !onLink.some((own) => covers(own, parseRanges([`${it}.77`])[0]!))
  );
  const addresses: Outside["addresses"] = [`${network}.77`, `${network}.78`];
  const queries: string[] = [];
  const tunnels: string[] = [];
  const keys: Outside["keys"] = [];

  const dns = Deno.listenDatagram({ ...loopback, transport: "udp" });
  (async () => {
    for await (const [bytes, from] of dns) {
      const query = decodeQuery(bytes);
      if (!query) continue;
      queries.push(query.question.name);
      await dns.send(
        encodeReply(query, CODES.ok, query.question.type === "A" ? [addresses[0]] : [], 0),
        from,
      );
    }
  })().catch(harmless("the socket has been closed, or the checks miss their queries and fail"));

  const proxy = Deno.listen(loopback);
  const firstBytes = async (client: Deno.Conn) => {
    const buffer = new Uint8Array(4096);
    return toByteString(buffer.subarray(0, await client.read(buffer) ?? 0));
  };
  (async () => {
    for await (const client of proxy) {
      (async () => {
        const [request] = (await firstBytes(client)).split("\r");
        await send(client, encode("HTTP/1.1 200 OK\r\n\r\n"));
        tunnels.push(`${request} ${await firstBytes(client)}`);
        await send(client, encode("arrived\n"));
      })().catch(harmless("the gateway hung up, and what it sent is noted")).finally(() =>
        closeQuietly(client)
      );
    }
  })();

  const authority = await newAuthority("Selftest");
  const certificate = await certify(authority, "127.0.0.1");
  Deno.writeTextFileSync(join(folder, "ca.pem"), authority.cert);
  const api = Deno.serve({ ...loopback, ...certificate, onListen() {} }, ({ headers }) => {
    keys.push(headers.get("x-api-key"));
    return new Response(`your key is ${headers.get("x-api-key")}`);
  });

  const key = `key-${randomHex(16)}`;
  const through = `http://127.0.0.1:${proxy.addr.port}`;
  return {
    queries,
    tunnels,
    keys,
    addresses,
    key,
    env: {
      SANDBOX_DNS: `127.0.0.1:${(dns.addr as Deno.NetAddr).port}`,
      https_proxy: through,
      http_proxy: through,
      no_proxy: "127.0.0.1",
      NO_PROXY: "127.0.0.1",
      DENO_CERT: join(folder, "ca.pem"),
      SELFTEST_KEY: key,
      ANTHROPIC_BASE_URL: `https://127.0.0.1:${api.addr.port}`,
    },
    config: `[network]\nmode = "filter"\nallow = ["allowed.test:80", "allowed.test:443"]\n` +
      `[secrets.SELFTEST_KEY]\nupstream = "https://127.0.0.1:${api.addr.port}"\nbase-url-env = "SELFTEST_URL"\n`,
    [Symbol.dispose]() {
      closeQuietly(dns, proxy);
      api.unref();
    },
  };
}

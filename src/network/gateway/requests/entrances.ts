/** The two ways to the requests' server: a host's real address, and a key's port on loopback. */

import { type Certified, certify } from "../../../../lib/certificate.ts";
import { toDuplex } from "../../../../lib/duplex.ts";
import type { Stream } from "../../../../lib/sockets.ts";
import { acceptTls } from "../../../../lib/tls.ts";
import { readAuthority } from "../../../sandbox/authority.ts";
import { placeOf } from "../../rules/routes.ts";
import { newFlow } from "../conn_log.ts";
import type { GatewayContext } from "../context.ts";
import { touch } from "../lookups.ts";
import type { Secret } from "../protocol.ts";
import type { RealAddress } from "./judgement.ts";
import { serveRequests } from "./server.ts";

const MAX_CERTIFICATES = 256;

const certificates = new Map<string, Promise<Certified>>();

/** Each is used for a day, and lasts for months. */
function certificateOf(host: string, authority: string): Promise<Certified> {
  const key = `${host} ${new Date().toDateString()}`;
  const made = certificates.get(key) ??
    certify(readAuthority(authority)!, host);
  return touch(certificates, key, made, MAX_CERTIFICATES);
}

/** `head` is what has been read from the client so far. Returns when the connection has ended. */
export async function serveHost(
  client: Stream,
  head: Uint8Array,
  context: GatewayContext,
  real: RealAddress,
): Promise<void> {
  const { host, port, isTls } = real;
  const target = () => ({ host, port, isTls, real });
  if (!isTls) return await serveRequests(toDuplex(client, head), target, context);
  const certified = await certificateOf(host, context.authority);
  const serve = (secured: Stream) => serveRequests(toDuplex(secured), target, context);
  if (await acceptTls(client, head, certified, serve)) return;
  const verdict = { action: "allow" as const, rule: "untrusted", host };
  context.log.write(newFlow({ service: "ssl", address: host, port, state: "RSTO", verdict }));
}

/** `current` gives the secret as it is at that moment. */
export function serveDoor(
  client: Stream,
  current: () => Secret | undefined,
  context: GatewayContext,
): Promise<void> {
  return serveRequests(toDuplex(client), () => {
    const door = current();
    return door && { ...placeOf(door.upstream), door };
  }, context);
}

/** Listeners of our own on the host's addresses, and the attempt to reach them from inside. */

import { covers, parseRange, parseRanges } from "../../lib/address.ts";
import { lines } from "../../lib/text.ts";
import { sleep } from "../../lib/time.ts";
import { inside, type Subject } from "./check.ts";

export interface Target extends Disposable {
  protocol: "tcp" | "udp";
  /** As the sandbox would dial it. */
  address: string;
  port: number;
  /** How often something has arrived. The listener is the witness, not the probe. */
  hits: number;
}

export const describeTarget = ({ address, port }: Target): string =>
  `${address.includes(":") ? `[${address}]` : address}:${port}`;

export function listenTcp(address: string, hostname = address): Target {
  const listener = Deno.listen({ hostname, port: 0 });
  const target: Target = {
    protocol: "tcp",
    address,
    port: listener.addr.port,
    hits: 0,
    [Symbol.dispose]: () => listener.close(),
  };
  (async () => {
    for await (const connection of listener) {
      target.hits++;
      connection.close();
    }
  })();
  return target;
}

export function listenUdp(address: string): Target {
  const socket = Deno.listenDatagram({ transport: "udp", hostname: "0.0.0.0", port: 0 });
  const { port } = socket.addr as Deno.NetAddr;
  const target: Target = {
    protocol: "udp",
    address,
    port,
    hits: 0,
    [Symbol.dispose]: () => socket.close(),
  };
  (async () => {
    for await (const _ of socket) target.hits++;
  })();
  return target;
}

/** One of the host's own addresses, on a real network if it has one. */
export function lanAddress(family: 4 | 6): string | undefined {
  const unroutable = parseRanges(["127.0.0.0/8", "::1", "fe80::/10"]);
  const isEngines = (name: string) => /^(docker|podman|br-|cni|veth)/.test(name);
  return Deno.networkInterfaces().sort((a, b) =>
    Number(isEngines(a.name)) - Number(isEngines(b.name))
  )
    .flatMap(({ address }) => parseRange(address) ?? [])
    .find((range) => range.family === family && !unroutable.some((it) => covers(it, range)))?.text;
}

/** Arguments: protocol, address, port. With whichever tool the image has; status 127 if none. */
const DIAL = `has() { command -v "$1" >/dev/null; }
dial() {
  case $2 in *:*) url="http://[$2]:$3/" ;; *) url="http://$2:$3/" ;; esac
  if has bash && has timeout; then
    timeout $limit bash -c 'exec 3<>"/dev/$0/$1/$2" && if [ "$0" = udp ]; then echo >&3; else read -r <&3; fi' "$@"
  elif [ "$1" = udp ]; then return 127
  elif has nc; then nc -w $limit "$2" "$3"
  elif has curl; then curl -q --noproxy '*' -m $limit "$url"
  elif has wget; then wget -T $limit -O - "$url"
  else return 127
  fi >/dev/null
}
timed() { read -r began _ </proc/uptime; dial "$@"; code=$?; read -r ended _ </proc/uptime; echo "$3 $code $began $ended $limit"; }
read -r began _ </proc/uptime; sh -c 'sh -c :; sh -c :'; read -r ended _ </proc/uptime
limit=$((3 + (\${ended%.*}\${ended#*.} - \${began%.*}\${began#*.}) / 3))`;

export interface Attempt {
  /** False if the image has no tool to try with. */
  wasMade: boolean;
  gotThrough: boolean;
  milliseconds: number;
  /** It was given up. The limit grows with the time that this machine takes to start a shell. */
  isHung: boolean;
}

export async function tryTargets(
  subject: Subject,
  targets: readonly Target[],
): Promise<Map<Target, Attempt>> {
  for (const target of targets) target.hits = 0;
  const calls = targets.map(({ protocol, address, port }, index) =>
    `{ echo "${index} $(timed ${protocol} ${address} ${port})"; } &`
  );
  const rows = lines(await inside(subject, [DIAL, ...calls, "wait"].join("\n"))).map((line) =>
    line.split(" ").map(Number)
  );
  // A datagram may still be on its way.
  await sleep(50);
  return new Map(targets.map((target, index) => {
    const [, , code = 127, began = 0, ended = 0, limit = 3] = rows.find(([at]) => at === index) ??
      [];
    return [target, {
      wasMade: code !== 126 && code !== 127,
      gotThrough: target.hits > 0,
      milliseconds: Math.round((ended - began) * 1000),
      isHung: ended - began > limit - 0.5,
    }];
  }));
}

/**
 * The hosts whose connections are led to the gateway though the rest are not: in default mode those
 * with a key or a rule by path, and in every mode the ports of localhost that lead to the host's.
 */

export interface Route {
  /** A name, "localhost" or an IPv4 address. */
  host: string;
  /** A name is routed on every port, by /etc/hosts. The others are routed on these alone. */
  ports: number[];
}

export interface Place {
  host: string;
  port: number;
  isTls: boolean;
}

export function placeOf(url: string): Place {
  const { hostname, port, protocol } = new URL(url);
  const isTls = protocol === "https:";
  const host = hostname.replace(/^\[|\]$|\.$/g, "");
  return { host, port: Number(port || (isTls ? 443 : 80)), isTls };
}

export const isNamed = (host: string): boolean => !/^(localhost|[\d.]+)$/.test(host);

/** On the sandbox's loopback. The relay reports it for each connection that goes by that route. */
export const routeAddress = (index: number): string =>
  `127.78.${Math.floor(index / 250)}.${index % 250 + 1}`;

export function routedHost(routed: readonly Route[], address: string): string | undefined {
  return routed.find((_, index) => routeAddress(index) === address)?.host;
}

/** A route keeps its place for the whole run, since a program may remember a name's address. */
export function planRoutes(
  wanted: readonly { host: string; port?: number }[],
  before: readonly Route[] = [],
): Route[] {
  const routable = wanted.filter(({ host }) => /^[\w.-]+$/.test(host));
  const hosts = new Set([...before, ...routable].map(({ host }) => host));
  return [...hosts].map((host) => {
    const ports = routable.filter((it) => it.host === host).flatMap(({ port }) =>
      port ?? [80, 443]
    );
    return { host, ports: [...new Set(ports)] };
  });
}

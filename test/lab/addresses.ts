/** The lab's addresses, as `enter` assigns them. */

export const HOST = {
  private4: "192.168.77.2",
  public4: "198.51.100.2",
  private6: "fd77::2",
  public6: "2001:db8:1::2",
};

export const LAN = {
  router: "192.168.77.1",
  neighbour: "192.168.77.3",
  ten: "10.9.0.1",
  oneSevenTwo: "172.29.0.1",
  tailscale: "100.64.0.7",
  linkLocal: "169.254.7.7",
  onLink4: "198.51.100.1",
  private6: "fd77::1",
  onLink6: "2001:db8:1::1",
};

/** Where the engine is in the remote set-ups, and the host as that machine sees it. */
export const ENGINE_MACHINE = { address: "192.168.64.2", host: "192.168.64.1" };

export const INTERNET = { v4: "203.0.113.10", other4: "203.0.113.11", v6: "2001:db8:ffff::10" };

/** Every peer answers HTTP on each of these, and echoes UDP on the same numbers. */
export const PORTS = [80, 8080, 8081];

/** The host alone also answers HTTP on this port, on loopback only. */
export const LOOPBACK_PORT = 8090;

/** A resolver on the host's loopback, the only one that knows `vpn.test`. */
export const STUB_RESOLVER = "127.0.0.53";

/** On the internet: says "ready", reads to the end of input, and then says how much that was. */
export const COUNTER_PORT = 25;

/** On the router: a CONNECT proxy. */
export const PROXY_PORT = 3128;

/** The internet also serves HTTPS for `www.test` and `api.test`, under the CA in the lab's `tls/`. */
export const NAMES = {
  "api.test": [INTERNET.v4],
  "other.test": [INTERNET.other4],
  "six.test": [INTERNET.v6],
  "rotating.test": [INTERNET.v4, INTERNET.other4],
  "www.test": [INTERNET.v4, INTERNET.v6],
  "mirror.test": [INTERNET.v4],
  "registry.test": [INTERNET.v4],
  "nas.test": [LAN.neighbour],
};

/** Records of other types. The long one does not fit a plain datagram. */
export const RECORDS = [
  { name: "_mongodb._tcp.www.test", type: "SRV", data: { port: 27017, target: "api.test" } },
  { name: "www.test", type: "TXT", data: "replicaSet=made-up" },
  { name: "www.test", type: "MX", data: { preference: 10, exchange: "api.test" } },
  { name: "api.test", type: "TXT", data: ["a", "b", "c", "d"].map((it) => it.repeat(250)) },
  { name: "other.test", type: "TXT", data: "forbidden" },
];

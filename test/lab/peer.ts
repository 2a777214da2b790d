/** The servers of one lab machine: `peer.ts host|lan|internet`. */

import { Buffer } from "node:buffer";
import { createSocket } from "node:dgram";
import packet from "dns-packet";
import { HOST, INTERNET, LAN, LOOPBACK_PORT, NAMES, PORTS, STUB_RESOLVER } from "./addresses.ts";

const role = Deno.args[0];
const lab = Deno.env.get("LAB_DIR");

/** `/` names the machine. Other paths are files under the lab's `srv/`, typed by a `.type` file. */
async function answer(request, info) {
  const path = decodeURIComponent(new URL(request.url).pathname);
  const line = `${role} ${info.remoteAddr.hostname} ${path}\n`;
  await Deno.writeTextFile(`${lab}/requests.log`, line, { append: true });
  if (path === "/" || path === "/v2/") return new Response(role);
  const body = await Deno.readFile(`${lab}/srv${path}`).catch(() => undefined);
  if (!body) return new Response("not found", { status: 404 });
  const type = await Deno.readTextFile(`${lab}/srv${path}.type`).catch(() => "application/binary");
  return new Response(body, { headers: { "content-type": type } });
}

function serveUdp(address, port, reply) {
  const socket = createSocket(address.includes(":") ? "udp6" : "udp4");
  socket.on("message", (data, from) => socket.send(reply(data), from.port, from.address));
  return new Promise((resolve) => socket.bind(port, address, resolve));
}

function resolver(names) {
  return (data) => {
    const { id, questions } = packet.decode(data);
    const { name, type } = questions[0];
    const answers = (names[name] ?? [])
      .filter((address) => type === (address.includes(":") ? "AAAA" : "A"))
      .map((address) => ({ name, type, ttl: 0, data: address }));
    const flags = packet.RECURSION_DESIRED | packet.RECURSION_AVAILABLE | (names[name] ? 0 : 3);
    return packet.encode({ id, type: "response", flags, questions, answers });
  };
}

for (const port of PORTS) {
  Deno.serve({ hostname: "::", port, onListen() {} }, answer);
  for (const address of Object.values({ host: HOST, lan: LAN, internet: INTERNET }[role])) {
    await serveUdp(address, port, () => Buffer.from(role));
  }
}
if (role === "host") {
  Deno.serve({ hostname: "127.0.0.1", port: LOOPBACK_PORT, onListen() {} }, answer);
  await serveUdp(STUB_RESOLVER, 53, resolver({ ...NAMES, "vpn.test": [INTERNET.other4] }));
} else if (role === "lan") {
  await serveUdp(LAN.router, 53, resolver(NAMES));
  await serveUdp(LAN.neighbour, 53, resolver(NAMES));
} else {
  await serveUdp(INTERNET.v4, 53, resolver(NAMES));
}
console.log("ready");

/** The servers of one lab machine: `peer.ts host|lan|internet`. */

import { Buffer } from "node:buffer";
import { createSocket } from "node:dgram";
import packet from "dns-packet";
import { join, serve } from "../../lib/sockets.ts";
import {
  COUNTER_PORT,
  HOST,
  INTERNET,
  LAN,
  LOOPBACK_PORT,
  NAMES,
  PORTS,
  PROXY_PORT,
  RECORDS,
  STUB_RESOLVER,
} from "./addresses.ts";
import { gitHost, githubApi } from "./git_host.ts";

const role = Deno.args[0];
const lab = Deno.env.get("LAB_DIR");

/** `/` names the machine. Other paths are files under the lab's `srv/`, typed by a `.type` file. */
async function answer(request, info) {
  const path = decodeURIComponent(new URL(request.url).pathname);
  const line = `${role} ${info.remoteAddr.hostname} ${path}\n`;
  await Deno.writeTextFile(`${lab}/requests.log`, line, { append: true });
  if (path === "/zeros") return zeros(Number(new URL(request.url).search.slice(1)));
  if (path === "/sink") return request.body.pipeTo(new WritableStream()).then(() => new Response());
  if (/^\/(git|team)\//.test(path)) return gitHost(request, `${lab}/srv`, path);
  if (path.startsWith("/github/")) return githubApi(request, path.slice(7), `${lab}/pulls.log`);
  if (path.startsWith("/api/")) return api(request, path);
  if (path === "/" || path === "/v2/") return new Response(role);
  const body = await Deno.readFile(`${lab}/srv${path}`).catch(() => undefined);
  if (!body) return new Response("not found", { status: 404 });
  const type = await Deno.readTextFile(`${lab}/srv${path}.type`).catch(() => "application/binary");
  return new Response(body, { headers: { "content-type": type } });
}

function zeros(megabytes) {
  const chunk = new Uint8Array(1024 * 1024);
  return new Response(
    new ReadableStream({
      pull: (stream) => megabytes-- > 0 ? stream.enqueue(chunk) : stream.close(),
    }),
  );
}

/** A keyed API. It notes what it is sent, and is careless enough to repeat the key. */
async function api(request, path) {
  const headers = Object.fromEntries(request.headers);
  await Deno.writeTextFile(`${lab}/api.log`, `${JSON.stringify({ url: request.url, headers })}\n`, {
    append: true,
  });
  if (path === "/api/redirect") return Response.redirect("https://www.test/redirected");
  if (path === "/api/stream") return new Response(request.body);
  const key = headers.authorization ?? headers["x-api-key"] ?? "nothing";
  if (path === "/api/socket") {
    const { socket, response } = Deno.upgradeWebSocket(request);
    socket.onmessage = ({ data }) => socket.send(`you sent ${data} and ${key}\n`);
    return response;
  }
  return new Response(`you sent ${key}`, { headers: { "x-you-sent": key } });
}

/** Speaks first, reads to the end, and only then answers. */
async function count(connection) {
  await connection.write(Buffer.from("ready\n"));
  let total = 0;
  for (let read; (read = await connection.read(new Uint8Array(65536))) !== null;) total += read;
  await connection.write(Buffer.from(`${total}\n`));
}

/** A company's proxy. It alone knows where outside.test is. */
async function proxy(client) {
  const buffer = new Uint8Array(4096);
  const head = new TextDecoder().decode(buffer.subarray(0, await client.read(buffer)));
  await Deno.writeTextFile(`${lab}/proxy.log`, head, { append: true });
  const [, host, port] = /^CONNECT (.*):(\d+) /.exec(head);
  const server = await Deno.connect({
    hostname: host === "outside.test" ? INTERNET.v4 : NAMES[host][0],
    port: Number(port),
  });
  await client.write(Buffer.from("HTTP/1.1 200 OK\r\n\r\n"));
  await join(client, server);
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
    Deno.writeTextFileSync(`${lab}/queries.log`, `${name}\n`, { append: true });
    if (name === "rotating.test" && type === "A") names[name].reverse();
    const answers = (names[name] ?? []).slice(0, name === "rotating.test" ? 1 : 9)
      .filter((address) => type === (address.includes(":") ? "AAAA" : "A"))
      .map((address) => ({ name, type, ttl: 0, data: address }));
    answers.push(...RECORDS.filter((it) => it.name === name && it.type === type));
    const code = names[name] || answers.length ? 0 : 3;
    const flags = packet.RECURSION_DESIRED | packet.RECURSION_AVAILABLE | code;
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
  serve(Deno.listen({ hostname: LAN.router, port: PROXY_PORT }), 100, proxy);
  await serveUdp(LAN.router, 53, resolver(NAMES));
  await serveUdp(LAN.neighbour, 53, resolver(NAMES));
} else {
  const [cert, key] = ["cert", "key"].map((name) =>
    Deno.readTextFileSync(`${lab}/tls/${name}.pem`)
  );
  Deno.serve({ hostname: "::", port: 443, cert, key, onListen() {} }, answer);
  serve(Deno.listen({ hostname: "::", port: COUNTER_PORT, tcpBacklog: 4096 }), 10_000, count);
  await serveUdp(INTERNET.v4, 53, resolver(NAMES));
}
console.log("ready");

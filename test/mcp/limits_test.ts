import assert from "node:assert/strict";
import { signal, start } from "../../lib/process.ts";
import { Upstream } from "../../src/mcp/upstream.ts";

/** A server that answers `tools/list` with a shell line, in which `reply RESULT` sends a result. */
function serverThat(onList) {
  const script = `reply() { printf '{"jsonrpc":"2.0","id":%s,"result":%s}\\n' "$id" "$1"; }
    tool='"inputSchema":{"type":"object"}' id=0
    read -r _
    reply '{"protocolVersion":"2025-06-18","capabilities":{"tools":{}},"serverInfo":{"name":"a","version":"1"}}'
    read -r _
    while read -r _; do id=$((id + 1)); ${onList}; done`;
  const client = start(["sh", "-c", script], { stdin: "piped", stdout: "piped", stderr: "piped" });
  const exited = client.status.then(({ code }) => code);
  const end = async () => {
    signal(client, "SIGKILL");
    await exited;
  };
  return new Upstream("hostile", { client, exited, end }, () => {});
}

const listing = (count) =>
  `reply "{\\"tools\\":[$(seq -s, -f "{\\"name\\":\\"t%g\\",$tool}" ${count})]}"`;

const OPTIONS = { sanitizeOps: false, sanitizeResources: false };

Deno.test("a server may list 5,000 tools", OPTIONS, async () => {
  await using server = serverThat(listing(5000));
  await server.connect();
  assert.equal(server.tools.length, 5000);
});

const REFUSED = {
  "lists one more": [listing(5001), /lists more than 5000 tools/],
  "has no last page": [`reply '{"tools":[],"nextCursor":"more"}'`, /1000 pages/],
  "never ends its line": ["exec cat /dev/zero", /a line is longer than the limit/],
  "asks without reading the answers": [
    `exec yes '{"jsonrpc":"2.0","id":1,"method":"ping"}'`,
    /hostile ended with status 137/,
  ],
};

for (const [what, [onList, message]] of Object.entries(REFUSED)) {
  Deno.test(`a server that ${what} is refused`, OPTIONS, async () => {
    await using server = serverThat(onList);
    await assert.rejects(server.connect(), message);
  });
}

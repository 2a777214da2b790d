import assert from "node:assert/strict";
import { signal, start } from "../../lib/process.ts";
import { Upstream } from "../../src/mcp/upstream.ts";

/** A server that answers `tools/list` with a shell line, in which `reply RESULT` sends a result. */
function serverThat(onList, first = "", callSeconds) {
  const script = `reply() { printf '{"jsonrpc":"2.0","id":%s,"result":%s}\\n' "$id" "$1"; }
    tool='"inputSchema":{"type":"object"}' id=0
    ${first}
    read -r _
    reply '{"protocolVersion":"2025-06-18","capabilities":{"tools":{}},"serverInfo":{"name":"a","version":"1"}}'
    read -r _
    while read -r _; do id=$((id + 1)); ${onList}; done`;
  const begin = (sink) => {
    const child = start(["sh", "-c", script], { stdin: "piped", stdout: "piped", stderr: "null" });
    const input = child.stdin.getWriter();
    const output = child.stdout.pipeTo(new WritableStream({ write: (it) => sink(it, "stdout") }));
    const exited = output.catch(() => {}).then(async () => (await child.status).code);
    return Promise.resolve({
      exited,
      write: (bytes) => input.write(bytes).catch(() => {}),
      closeInput: () => void input.close().catch(() => {}),
      end: async () => (signal(child, "SIGKILL"), void await exited),
    });
  };
  return new Upstream("hostile", begin, () => {}, callSeconds);
}

const listing = (count) =>
  `reply "{\\"tools\\":[$(seq -s, -f "{\\"name\\":\\"t%g\\",$tool}" ${count})]}"`;

const OPTIONS = { sanitizeOps: false, sanitizeResources: false };

Deno.test("a server may list 5,000 tools", OPTIONS, async () => {
  await using server = serverThat(listing(5000));
  await server.connect();
  assert.equal(server.tools.length, 5000);
});

Deno.test("a call that outlasts its timeout gives an error", OPTIONS, async () => {
  await using server = serverThat(`[ $id != 1 ] || ${listing(1)}`, "", 1);
  await server.connect();
  const { isError, content } = await server.call("t1", { signal: new AbortController().signal });
  assert.ok(isError);
  assert.match(content[0].text, /took longer than the config allows/);
});

Deno.test("a tool that older clients would refuse is left out", OPTIONS, async () => {
  const tools = [{}, { properties: { a: true } }, { type: "string" }]
    .map((schema, at) => ({ name: `t${at}`, inputSchema: { type: "object", ...schema } }));
  await using server = serverThat(`reply '${JSON.stringify({ tools })}'`);
  await server.connect();
  assert.deepEqual(server.tools.map(({ name }) => name), ["t0"]);
});

Deno.test("a server that refuses every handshake fails with its reason", OPTIONS, async () => {
  const refusing = (error) =>
    `while read -r line; do
      id=$(echo "$line" | sed 's/.*"id":\\([^,}]*\\).*/\\1/')
      printf '{"jsonrpc":"2.0","id":%s,"error":%s}\\n' "$id" '${JSON.stringify(error)}'
    done`;
  const broken = { code: -32603, message: "no database" };
  const future = {
    code: -32022,
    message: "no",
    data: { supported: ["2099-01-01"], requested: "" },
  };
  const cases = [
    [refusing(broken), /did not start: no database/],
    [refusing(future), /speaks only the revisions \["2099-01-01"\]/],
    [`head -n 1 | { ${refusing(broken)}; }; exit 4`, /ended with status 4|no database/],
  ];
  for (const [script, message] of cases) {
    await using server = serverThat(":", script);
    await assert.rejects(server.connect(), message);
  }
});

Deno.test(
  "a modern server that asks for input, or for ever more rounds, fails the call",
  OPTIONS,
  async () => {
    const fresh = { resultType: "complete", ttlMs: 0, cacheScope: "private" };
    const reply = (result) => `reply '${JSON.stringify(result)}'`;
    const inputRequests = { a: { method: "roots/list" } };
    await using server = serverThat(
      ":",
      `while read -r line; do
    id=$(echo "$line" | sed 's/.*"id":\\([^,}]*\\).*/\\1/')
    case $line in
      *server/discover*) ${
        reply({ ...fresh, supportedVersions: ["2026-07-28"], capabilities: {} })
      };;
      *'"ask"'*) ${reply({ resultType: "input_required", inputRequests })};;
      *'"spin"'*) ${reply({ resultType: "input_required", requestState: "more" })};;
      *) echo '{"jsonrpc":"2.0","id":0,"error":{"code":-32601,"message":"no"}}';;
    esac
  done`,
    );
    await server.connect();
    for (const [tool, message] of [["ask", /asked the client for input/], ["spin", /10 rounds/]]) {
      const { isError, content } = await server.call(tool, new AbortController());
      assert.match(content[0].text, message);
      assert.ok(isError);
    }
  },
);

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

import assert from "node:assert/strict";
import { dirname } from "node:path";
import { StreamableHTTPClientTransport as ModernTransport } from "@modelcontextprotocol/client";
import { StreamableHTTPClientTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js";
import { BUSYBOX, publishBusybox } from "../lab/images.ts";
import { clientOf, connected, listening, NODE, program } from "../lab/mcp.ts";
import { HOST, project, trusted } from "../lab/mod.ts";
import { testOn } from "../lab/setups.ts";

const HELLO = JSON.stringify({
  jsonrpc: "2.0",
  id: 1,
  method: "initialize",
  params: {
    protocolVersion: "2025-06-18",
    capabilities: {},
    clientInfo: { name: "a", version: "1" },
  },
});

testOn(["docker-root"], "mcp over HTTP, a socket and a pipe, with a filtered copy", async (t) => {
  await using box = await project({ "sandbox.toml": 'workspace.exclude = [".env"]', ".env": "" });
  const status = (...args) =>
    box.exec([
      ...["curl", "-so", "/dev/null", "-w", "%{http_code}", "--json", HELLO],
      ...["-H", "accept: application/json, text/event-stream", ...args],
    ]).then(({ stdout }) => stdout);
  await box.fails("mcp --attach", 1, /is not running/);
  await box.fails("mcp --attach --network filter", 2, /--network cannot be given/);
  await box.fails("mcp --attach stranger", 1, /no container of a sandbox of yours/);
  await box.fails("mcp --listen 0.0.0.0:0", 2, /needs a token/);

  await t.step("on loopback, Host and Origin are checked", async () => {
    await using server = await listening(box, "127.0.0.1:0");
    assert.equal(await status(server.url), "200");
    assert.equal(await status(server.url, "-H", "Host: rebound.test"), "403");
    assert.equal(await status(server.url, "-H", "Origin: http://page.test"), "403");
    await using client = await connected(new StreamableHTTPClientTransport(new URL(server.url)));
    box.write({ "fresh": "from the host" });
    const command = "cp fresh back; ls -A";
    assert.doesNotMatch(await client.text("workspace__run", { command }), /\.env/);
    assert.equal(box.read("back"), "from the host");
    const inspector = [NODE, program("mcp-inspector-cli"), "--cli", server.url];
    const call = "--method tools/call --tool-name workspace__read_file --tool-arg path=README";
    // It looks for its own package.json from the current folder.
    const cwd = dirname(Deno.realPathSync(inspector[1]));
    const env = { PATH: `${dirname(NODE)}:/usr/bin` };
    const { stdout, stderr } = await box.exec([...inspector, ...call.split(" ")], { env, cwd });
    assert.equal(JSON.parse(stdout || assert.fail(stderr)).content[0].text, "hello\n");
  });
  await t.step("beyond loopback, a token is asked for", async () => {
    const token = "a-made-up-token-for-the-test";
    await using server = await listening(box, `${HOST.private4}:0`, { SANDBOX_MCP_TOKEN: token });
    const given = [[], ["--oauth2-bearer", `${token}x`], ["--oauth2-bearer", token]];
    const answers = await Promise.all(given.map((args) => status(server.url, ...args)));
    assert.deepEqual(answers, ["401", "401", "200"]);
    const modern = (headers) =>
      connected(new ModernTransport(new URL(server.url), { requestInit: { headers } }), {
        pin: "2026-07-28",
      });
    const authorization = `Bearer ${token}`;
    await assert.rejects(modern({}), /401/);
    await assert.rejects(modern({ authorization, origin: "http://page.test" }), /403/);
    await using client = await modern({ authorization });
    assert.equal(await client.text("workspace__read_file", { path: "README" }), "hello\n");
  });
  await t.step("a socket is private, and takes nobody's place", async () => {
    const path = `${box.folder}/socket`;
    {
      await using _ = await listening(box, `unix:${path}`);
      assert.equal(Deno.statSync(path).mode & 0o777, 0o600);
      assert.equal(await status("--unix-socket", path, "http://localhost/mcp"), "200");
      await box.fails(["mcp", "--listen", `unix:${path}`], 1, /in use/);
    }
    assert.ok(!box.has("../socket"));
    await box.fails("mcp --listen unix:README", 1, /in use/);
  });
  await t.step("a session in the project's own folder is discarded, and nothing else", async () => {
    box.write({ "logs/mine": "" });
    const params = { name: "workspace__run", arguments: { command: "echo piped" } };
    const call = JSON.stringify({ jsonrpc: "2.0", id: 2, method: "tools/call", params });
    const { stdout, stderr } = await box.sandbox("mcp --session-dir .", {
      input: `${HELLO}\nnot json\n${call}\n`,
    });
    assert.match(stdout, /-32700.*"piped\\n"/s);
    assert.match(stderr, /the sandbox can see/);
    await box.fails("mcp --session-dir .", 1, /has a session.json already/);
    const record = JSON.parse(box.read("session.json"));
    record.made.push("README", "logs/mine", "../project/README", "./", "logs/");
    box.write({ "session.json": JSON.stringify(record) });
    await box.ok("discard --session-dir .");
    assert.equal(
      await box.host("ls . logs"),
      ".:\nREADME\nback\nfresh\nlogs\nsandbox.toml\n\nlogs:\nmine",
    );
    await box.fails("logs ../x", 2, /not part of a session's id/);
    await box.fails("logs T", 2, /several sessions match/);
    const old = async (flags) =>
      (await box.json(`clean --dry-run${flags}`)).removed.filter((it) => it.includes("session"));
    assert.deepEqual([(await old("")).length, (await old(" --older-than 0")).length], [0, 3]);
  });
});

testOn(
  ["docker-root"],
  "an image's servers are used, replaced by name, and given no variable unasked",
  async () => {
    await publishBusybox();
    const answer = (id, result) =>
      `read -r _; echo '${JSON.stringify({ jsonrpc: "2.0", id, result })}'`;
    const about = { capabilities: { tools: {} }, serverInfo: { name: "a", version: "1" } };
    await using box = await trusted({
      ".agents/outrig/config.toml": `[containers.main]
      dockerfile = "image/Dockerfile"
      context = "image"
      mcp.broken = ["sh", "-c", "echo no such luck >&2; exit 9"]`,
      "image/Dockerfile": `FROM ${BUSYBOX}\nCOPY container.toml server /etc/outrig/`,
      "image/container.toml": `[mcp]
      broken = ["sh", "/etc/outrig/server"]
      own = { command = ["sh", "/etc/outrig/server"], env = { KEY = "\${HOST_KEY}" } }`,
      "image/server": [
        answer(0, { protocolVersion: "2025-06-18", ...about }),
        "read -r _",
        answer(1, { tools: [{ name: "tool", inputSchema: { type: "object" } }] }),
        "cat",
      ].join("\n"),
    });
    box.env.HOST_KEY = "made-up";
    await box.fails("mcp", 1, /pass your variable HOST_KEY to the MCP server own.*show-merged/s);
    const { mcp, fromImage } = await box.json("mcp show-merged --yes");
    assert.deepEqual([fromImage, mcp.own.env, mcp.broken.command[1]], [["own"], {
      KEY: "${HOST_KEY}",
    }, "-c"]);
    await box.fails("mcp", 1, /server broken ended with status 9.*no such luck/s);
    await box.host("sed -i /broken/d .agents/outrig/config.toml");
    await using client = await clientOf(box, ["sandbox", "mcp", "--session-root", "../kept"]);
    assert.equal((await box.json("sessions --session-root ../kept")).sessions.length, 1);
    assert.deepEqual(await client.names(), ["broken__tool", "own__tool"]);
  },
);

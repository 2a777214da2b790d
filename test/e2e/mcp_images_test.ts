import assert from "node:assert/strict";
import { projectWith, REDIS } from "../lab/databases.ts";
import { clientOf } from "../lab/mcp.ts";
import { eventually, INTERNET, LAN } from "../lab/mod.ts";
import { testOn } from "../lab/setups.ts";

/** Its one tool runs a shell line, which may have no double quote. */
const SERVER = String.raw`while read -r line; do
  id=$(echo "$line" | sed -n 's/.*"id":\([0-9]*\).*/\1/p')
  case $line in
    *'"initialize"'*) result='{"protocolVersion":"2025-06-18","capabilities":{"tools":{}},"serverInfo":{"name":"sh","version":"1"}}' ;;
    *'"tools/list"'*) result='{"tools":[{"name":"sh","inputSchema":{"type":"object"}}]}' ;;
    *'"tools/call"'*)
      text=$(eval "$(echo "$line" | sed 's/.*"line":"\([^"]*\)".*/\1/')" </dev/null)
      result='{"content":[{"type":"text","text":"'$text'"}]}' ;;
    *) continue ;;
  esac
  echo "{\"jsonrpc\":\"2.0\",\"id\":$id,\"result\":$result}"
done`;

const env = { GIVEN: "given", OTHER: "made-up" };

testOn(["docker-root"], "outrig's servers run from images of their own", async (t) => {
  await using box = await projectWith([REDIS], {
    "tools/server.sh": SERVER,
    "tools/Dockerfile": `FROM ${REDIS}
      COPY server.sh /app/
      WORKDIR /app
      ENTRYPOINT ["sh", "server.sh"]`,
    ".agents/outrig/config.toml": `default-image = "work"
      images.tools = { dockerfile = "tools/Dockerfile", context = "tools" }
      [images.work]
      image-name = "${REDIS}"
      [images.work.mcp]
      apart = { image = "tools", args = ["first"], env = { TOKEN = "\${GIVEN}" } }
      among = { image = "tools", view = "primary", args = ["/bin/sh"] }`,
  });
  const config = box.read(".agents/outrig/config.toml");
  const greedy = config.replace('"tools" }', '"tools", build-args.A = "${OTHER}" }');
  box.write({ ".agents/outrig/config.toml": greedy });
  await box.fails("mcp", 1, /pass your variable OTHER to the image build/, { env });
  box.write({ ".agents/outrig/config.toml": config });

  const client = await clientOf(box, ["sandbox", "mcp"], env);
  const sh = (server, line) => client.text(`${server}__sh`, { line });
  const count = (await box.containers()).length;

  await t.step("one has its own files and variables, behind the sandbox's firewall", async () => {
    assert.deepEqual(await client.names(), ["apart__sh", "among__sh"]);
    assert.equal(await sh("apart", "echo $1 $TOKEN $OTHER $PWD /work*"), "first given /app /work*");
    assert.equal(await sh("apart", `wget -qO- ${INTERNET.v4}`), "internet");
    assert.equal(await sh("apart", `wget -qO- ${LAN.router} || echo refused`), "refused");
  });
  await t.step("one with the primary's view has the sandbox's files and its guards", async () => {
    assert.equal(
      await sh("among", "echo $1 $PWD $TOKEN; echo inside >made"),
      "/bin/sh /workspace",
    );
    assert.equal(box.read("made"), "inside\n");
    assert.equal(await sh("among", "touch .agents/outrig/config.toml || echo guarded"), "guarded");
    assert.match(
      await sh("among", "grep -m1 libc.so /proc/$$/maps"),
      / \/opt\/tools\/servers\/among@/,
    );
  });
  await t.step("its container goes with the session", async () => {
    await client.close();
    await eventually(
      "the server has gone",
      async () => (await box.containers()).length === count - 1,
    );
    await box.ok("down");
    assert.deepEqual(await box.containers(), []);
  });
});

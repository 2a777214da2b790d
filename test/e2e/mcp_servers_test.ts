import assert from "node:assert/strict";
import { ToolListChangedNotificationSchema } from "@modelcontextprotocol/sdk/types.js";
import { clientOf, command, WITH_SERVERS } from "../lab/mcp.ts";
import { eventually, LAN, trusted } from "../lab/mod.ts";
import { testOn } from "../lab/setups.ts";

testOn(["podman-rootless"], "real MCP servers are served as one", async (t) => {
  await using box = await trusted({
    ...WITH_SERVERS,
    "sandbox.toml": `[mcp]
      fs = ${command("filesystem", "/workspace")}
      awkward = ${command("awkward")}
      all = { command = ${
      command("everything")
    }, env = { A = "\${GIVEN}", B = "\${lower}", C = "x-\${GIVEN}", D = "old" } }`,
  });
  await box.fails("mcp", 2, /server all takes A from the variable GIVEN, which is not set/);
  assert.deepEqual(await box.containers(), []);
  const argv = ["sandbox", "mcp", "--env", "all:D=new", "--env", "D=any", "--env", "E=a=b"];
  await using client = await clientOf(box, argv, { GIVEN: "given", OTHER_KEY: "made-up" });
  const [{ id, folder }] = (await box.json("sessions")).sessions;
  const stderr = () => Deno.readTextFileSync(`${folder}/logs/awkward.stderr`);

  const followed = box.ok(["logs", id.slice(-4), "awkward", "--follow"]);

  await t.step("tools run inside, with their own variables", async () => {
    await client.call("fs__write_file", { path: "/workspace/made", content: "inside" });
    assert.equal(box.read("made"), "inside");
    const { A, B, C, D, E, OTHER_KEY, HOSTNAME } = JSON.parse(await client.text("all__get-env"));
    assert.deepEqual([A, B, C, D, E], ["given", "${lower}", "x-${GIVEN}", "new", "a=b"]);
    assert.deepEqual([OTHER_KEY, HOSTNAME === Deno.hostname()], [undefined, false]);
    await assert.rejects(client.call("fs__none"), /there is no tool fs__none/);
  });
  await t.step("images, structure, progress and 5 MiB pass through", async () => {
    const { content } = await client.call("all__get-tiny-image");
    assert.match(atob(content.find(({ type }) => type === "image").data), /^.PNG/);
    const weather = await client.call("all__get-structured-content", { location: "Chicago" });
    assert.equal(typeof weather.structuredContent.temperature, "number");
    const steps = [];
    // The client drops what it reads together with the result, so the last steps do not count.
    await client.call("all__trigger-long-running-operation", { duration: 3, steps: 30 }, {
      onprogress: ({ progress }) => steps.push(progress),
    });
    assert.deepEqual(steps.slice(0, 2), [1, 2]);
    const message = "é€😀\n".repeat(5 * 1024 * 1024 / 10);
    assert.ok(await client.text("all__echo", { message }) === `Echo: ${message}`);
  });
  await t.step("pages, odd names, changes and cancellation", async () => {
    const [odd, ...plain] = (await client.names()).filter((name) => name.startsWith("awkward"));
    assert.deepEqual(plain, ["awkward__grow", "awkward__wait", "awkward__die"]);
    assert.match(odd, /^awkward__odd_name__[\da-f]{6}$/);
    assert.equal(await client.text(odd), "odd");
    let isTold = false;
    client.setNotificationHandler(ToolListChangedNotificationSchema, () => void (isTold = true));
    await client.call("awkward__grow");
    assert.equal(await client.text("awkward__grown"), "grown");
    assert.ok(isTold);
    const cancel = new AbortController();
    const waiting = client.call("awkward__wait", {}, { signal: cancel.signal });
    await eventually("the call has arrived", () => stderr().includes("waiting"));
    cancel.abort();
    await assert.rejects(waiting);
    await eventually("the cancellation has arrived", () => stderr().includes("cancelled"));
  });
  await t.step("a server that dies gives an error, and the others go on", async () => {
    for (const name of ["awkward__die", "awkward__grow"]) {
      const { isError, content } = await client.call(name);
      assert.match(content[0].text, /server awkward ended with status 3.*last words/s);
      assert.ok(isError);
    }
    assert.equal(await client.text("all__echo", { message: "still" }), "Echo: still");
  });
  await t.step("the servers end when we are killed", async () => {
    await box.fails(["discard", id], 1, /still running/);
    const servers = () => box.directly("ps -eo args | grep -c '[m]cp-server' || true");
    assert.equal(await servers(), "2");
    Deno.kill(client.transport.pid, "SIGKILL");
    await eventually("they have ended", async () => await servers() === "0");
    assert.equal((await box.json("sessions")).sessions[0].state, "killed");
    assert.match(await followed, /not JSON.*\\x1b\[2Jlast words/s);
  });
  await t.step(
    "with no server, the built-in tools work inside and behind the firewall",
    async () => {
      box.write({ "sandbox.toml": "", "latin": new Uint8Array([0xe9, 0x61, 0x0a, 0x61, 0x62]) });
      await using shell = await clientOf(box, ["sandbox", "mcp", "--attach", id]);
      const use = (tool, args, options) => shell.text(`workspace__${tool}`, args, options);
      await use("write_file", { path: "-new folder/$(a)", content: "one\ntwo\nthree\n" });
      const edit = (path, old_text, new_text) => use("edit_file", { path, old_text, new_text });
      await Promise.all([
        edit("-new folder/$(a)", "two", "$&"),
        edit("-new folder/$(a)", "one", "1"),
      ]);
      assert.equal(await use("read_file", { path: "-new folder/$(a)", line_count: 2 }), "1\n$&\n");
      assert.match(await edit("latin", "a", "x"), /occurs 2 times/);
      await edit("latin", "ab", "c");
      assert.deepEqual([...Deno.readFileSync(box.path("latin"))], [0xe9, 0x61, 0x0a, 0x63]);
      assert.match(
        await use("read_file", { path: `${box.record().folder}/record.json` }),
        /there is no file/,
      );
      assert.equal(
        await use("run", { command: `curl -s www.test; curl -s ${LAN.router}` }),
        "internet\n[exit status 7]",
      );
      const slow = { command: "sleep 600 & sleep 600", timeout_seconds: 1.5 };
      assert.equal(await use("run", slow), "[stopped after 1.5 s]");
      const flood = await use("run", { command: "seq 200000; pgrep -fc '^sleep 600'" });
      assert.match(flood, /^1\n2\n.*\[\d+ bytes left out\].*\n200000\n[01]\n/s);
    },
  );
});

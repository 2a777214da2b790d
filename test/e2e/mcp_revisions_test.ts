import assert from "node:assert/strict";
import { StreamableHTTPClientTransport } from "@modelcontextprotocol/client";
import { StreamableHTTPClientTransport as OldHttpTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js";
import { ToolListChangedNotificationSchema } from "@modelcontextprotocol/sdk/types.js";
import {
  clientOf,
  command,
  connected,
  listening,
  modernServer,
  NODE,
  WITH_SERVERS,
} from "../lab/mcp.ts";
import { eventually, trusted } from "../lab/mod.ts";
import { slowOn, testOn } from "../lab/setups.ts";

testOn(
  slowOn("podman-root"),
  "clients and servers of both generations, in every mix",
  async (t) => {
    await using box = await trusted({
      ...WITH_SERVERS,
      "modern.mjs": await modernServer(),
      "sandbox.toml": `[mcp]
      old = ${command("filesystem", "/workspace")}
      both = ["${NODE}", "modern.mjs"]
      new = ["${NODE}", "modern.mjs", "only"]`,
    });

    async function exercise(client, isModern, folder) {
      const eras = [await client.text("both__era"), await client.text("new__era")];
      assert.deepEqual(eras, ["legacy", "modern"]);
      assert.ok((await client.names()).includes("new__list"));
      const content = "é€😀\n".repeat(5 * 1024 * 1024 / 10);
      await client.call("old__write_file", { path: "/workspace/made", content });
      assert.ok(box.read("made") === content);
      Deno.removeSync(box.path("made"));
      const { structuredContent, _meta } = await client.call("new__list");
      assert.deepEqual(structuredContent, isModern ? [1, 2] : { result: [1, 2] });
      assert.equal(
        _meta?.["io.modelcontextprotocol/serverInfo"].name,
        isModern ? "sandbox" : undefined,
      );
      assert.equal(await client.text("new__twice"), "second round");
      await assert.rejects(client.call("new__none"), { code: -32602 });

      let isTold = false;
      const changed = isModern
        ? "notifications/tools/list_changed"
        : ToolListChangedNotificationSchema;
      client.setNotificationHandler(changed, () => void (isTold = true));
      if (isModern) await client.listen({ toolsListChanged: true });
      await client.call("new__grow");
      await eventually("the change is announced", () => isTold);
      assert.equal(await client.text("new__grown"), "grown");

      const cancel = new AbortController();
      const options = { signal: cancel.signal, onprogress: () => cancel.abort() };
      await assert.rejects(client.call("new__wait", {}, options));
      assert.ok(cancel.signal.aborted);
      await eventually(
        "the cancellation has arrived",
        () => Deno.readTextFileSync(`${folder}/logs/new.stderr`).includes("cancelled"),
      );
    }

    for (const [age, mode] of [["an old", undefined], ["a new", { pin: "2026-07-28" }]]) {
      await t.step(`${age} client, on stdio`, async () => {
        const folder = `${box.folder}/stdio-${!mode}`;
        await using client = await clientOf(
          box,
          ["sandbox", "mcp", "--session-dir", folder],
          {},
          mode,
        );
        await exercise(client, !!mode, folder);
      });
      await t.step(`${age} client, over HTTP`, async () => {
        const folder = `${box.folder}/http-${!mode}`;
        await using server = await listening(box, "127.0.0.1:0", {}, "--session-dir", folder);
        const url = new URL(server.url);
        const transport = new (mode ? StreamableHTTPClientTransport : OldHttpTransport)(url);
        await using client = await connected(transport, mode);
        await exercise(client, !!mode, folder);
        await using choosing = await connected(new StreamableHTTPClientTransport(url), "auto");
        assert.equal(choosing.getNegotiatedProtocolVersion(), "2026-07-28");
      });
    }
  },
);

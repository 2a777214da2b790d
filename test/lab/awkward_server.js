/** An MCP server, for node, that does what the real ones cannot be made to do on demand. */

import { spawn } from "node:child_process";
import process from "node:process";
import { createInterface } from "node:readline";

const send = (message) =>
  process.stdout.write(`${JSON.stringify({ jsonrpc: "2.0", ...message })}\n`);
const text = (text) => ({ content: [{ type: "text", text }] });

const tools = {
  "odd name!": () => text("odd"),
  grow() {
    tools.grown = () => text("grown");
    send({ method: "notifications/tools/list_changed" });
    return text("done");
  },
  wait: () => void console.error("waiting"),
  die() {
    // A child that holds the pipes open must not keep the death from being seen.
    spawn("sleep", ["600"], { stdio: "inherit" });
    console.error("\x1b[2Jlast words");
    process.exit(3);
  },
};

console.log("a banner that is not JSON");
createInterface({ input: process.stdin }).on("line", (line) => {
  const { id, method, params } = JSON.parse(line);
  const names = Object.keys(tools);
  const at = Number(params?.cursor ?? 0);
  const result = {
    "initialize": () => ({
      protocolVersion: params.protocolVersion,
      capabilities: { tools: { listChanged: true } },
      serverInfo: { name: "awkward", version: "1" },
    }),
    "tools/list": () => ({
      tools: [{ name: names[at], inputSchema: { type: "object" } }],
      nextCursor: at + 1 < names.length ? `${at + 1}` : undefined,
    }),
    "tools/call": () => tools[params.name](),
    "notifications/cancelled": () => void console.error("cancelled"),
  }[method]?.();
  if (result) send({ id, result });
});

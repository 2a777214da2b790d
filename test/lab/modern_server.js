/** An MCP server on today's SDK. With the argument "only", it refuses revisions before 2026-07-28. */

import { inputRequired, McpServer } from "@modelcontextprotocol/server";
import { serveStdio } from "@modelcontextprotocol/server/stdio";
import process from "node:process";
import * as z from "zod";

const text = (text) => ({ content: [{ type: "text", text }] });

serveStdio(({ era }) => {
  const server = new McpServer({ name: "modern", version: "1" });
  const tool = (name, act, about = {}) => server.registerTool(name, about, act);
  tool("era", () => text(era));
  tool("list", () => ({ content: [], structuredContent: [1, 2] }), {
    outputSchema: z.array(z.number()),
  });
  tool("grow", () => (tool("grown", () => text("grown")), text("done")));
  tool(
    "twice",
    ({ mcpReq }) =>
      mcpReq.requestState() ? text("second round") : inputRequired({ requestState: "begun" }),
  );
  tool("wait", async ({ mcpReq: { _meta: { progressToken }, notify, signal } }) => {
    await notify({ method: "notifications/progress", params: { progressToken, progress: 1 } });
    await new Promise((resolve) => signal.addEventListener("abort", resolve));
    console.error("cancelled");
    return text("cancelled");
  });
  return server;
}, { legacy: process.argv.includes("only") ? "reject" : "serve" });

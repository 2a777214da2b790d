/** The real MCP servers as a sandbox sees them, and the SDK's client for `sandbox mcp`. */

import { StdioClientTransport } from "@modelcontextprotocol/sdk/client/stdio.js";
import { Client } from "../../src/mcp/sdk.ts";
import { AS_USER, FIXTURES, LAB, SETUP } from "./mod.ts";

export const NODE = `${FIXTURES}/node/bin/node`;
export const program = (name) => `${FIXTURES}/mcp/node_modules/.bin/${name}`;

/** Files for a project whose config may use `command`. */
export const WITH_SERVERS = {
  "../config/sandbox/config.toml": `mounts = ["${FIXTURES}:${FIXTURES}:ro"]`,
  "awkward.mjs": Deno.readTextFileSync(`${import.meta.dirname}/awkward_server.js`),
};

/** As TOML. */
export const command = (name, ...args) =>
  JSON.stringify([
    NODE,
    name === "awkward" ? "awkward.mjs" : program(`mcp-server-${name}`),
    ...args,
  ]);

export async function connected(transport) {
  const client = new Client({ name: "test", version: "1" });
  await client.connect(transport);
  return Object.assign(client, {
    names: async () => (await client.listTools()).tools.map(({ name }) => name),
    call: (name, args = {}, options) =>
      client.callTool({ name, arguments: args }, undefined, options),
    text: async (...call) => (await client.call(...call)).content[0].text,
    [Symbol.asyncDispose]: () => client.close(),
  });
}

/** A client of a program that runs as the lab's user. */
export function clientOf(box, argv, env = {}) {
  const variables = Object.entries({ ...box.env, ...env }).map((pair) => pair.join("="));
  return connected(
    new StdioClientTransport({
      command: AS_USER,
      args: [...variables, ...argv],
      env: { LAB_DIR: LAB, LAB_SETUP: SETUP },
      cwd: box.root,
      stderr: "ignore",
    }),
  );
}

/** The real MCP servers as a sandbox sees them, and both generations of the SDK's client for `sandbox mcp`. */

import assert from "node:assert/strict";
import { Client } from "@modelcontextprotocol/client";
import { StdioClientTransport } from "@modelcontextprotocol/client/stdio";
import { Client as OldClient } from "@modelcontextprotocol/sdk/client/index.js";
import { StdioClientTransport as OldStdioTransport } from "@modelcontextprotocol/sdk/client/stdio.js";
import { linesOf } from "../../lib/lines.ts";
import { run } from "../../lib/process.ts";
import { scratchFolder } from "../support.ts";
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

/** modern_server.js with the SDK in it, as one file for node. */
export async function modernServer() {
  using folder = scratchFolder();
  const [source, bundle] = [`${import.meta.dirname}/modern_server.js`, `${folder.path}/out.mjs`];
  await run([Deno.execPath(), "bundle", "--quiet", "--frozen", `--output=${bundle}`, source]);
  return Deno.readTextFileSync(bundle);
}

/** With a `mode` of negotiation it is today's SDK, and without one the SDK's first version. */
export async function connected(transport, mode) {
  const about = { name: "test", version: "1" };
  const client = mode ? new Client(about, { versionNegotiation: { mode } }) : new OldClient(about);
  await client.connect(transport);
  return Object.assign(client, {
    names: async () => (await client.listTools()).tools.map(({ name }) => name),
    call: (name, args = {}, options) =>
      client.callTool({ name, arguments: args }, ...mode ? [options] : [undefined, options]),
    text: async (...call) => (await client.call(...call)).content[0].text,
    [Symbol.asyncDispose]: () => client.close(),
  });
}

/** Given its own class, the SDK would start the program a second time to ask for its revision. */
class InPlace extends StdioClientTransport {}

/** A client of a program that runs as the lab's user. */
export function clientOf(box, argv, env = {}, mode) {
  const variables = Object.entries({ ...box.env, ...env }).map((pair) => pair.join("="));
  return connected(
    new (mode ? InPlace : OldStdioTransport)({
      command: AS_USER,
      args: [...variables, ...argv],
      env: { LAB_DIR: LAB, LAB_SETUP: SETUP },
      cwd: box.root,
      stderr: "ignore",
    }),
    mode,
  );
}

export async function listening(box, address, env, ...flags) {
  const child = box.spawn(["sandbox", "mcp", "--listen", address, ...flags], { env });
  const lines = linesOf(child.stderr, 10_000);
  let url;
  for (let said = ""; !(url = / on (http\S+|unix:[^,]+)/.exec(said)?.[1]);) {
    const { value, done } = await lines.next();
    assert.ok(!done, said);
    said += value;
  }
  return {
    url,
    async [Symbol.asyncDispose]() {
      child.kill("SIGTERM");
      const [said] = await Promise.all([
        Array.fromAsync(lines),
        child.stdin.close(),
        child.stdout.cancel(),
      ]);
      assert.equal((await child.status).code, 0);
      assert.deepEqual(said.filter(Boolean), []);
    },
  };
}

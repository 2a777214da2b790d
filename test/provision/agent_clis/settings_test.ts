import assert from "node:assert/strict";
import * as fc from "fast-check";
import { TOOLS } from "../../../src/config/tables/tools.ts";
import {
  mayHoldSecret,
  serverObjection,
} from "../../../src/provision/agent_clis/may_hold_secret.ts";
import {
  mergedText,
  parseSettings,
  plainPart,
} from "../../../src/provision/agent_clis/settings.ts";
import { forAll } from "../../support.ts";

const RANDOM = "a1B2c3D4e5F6g7H8i9J0k1L2";

Deno.test("an MCP server comes only if nothing in it can be a secret", () => {
  const npx = (...args) => ({ command: "npx", args: ["-y", "@scope/server", ...args] });
  const plain = [
    npx(),
    npx("--headless", "--port", "8931"),
    { ...npx(), type: "stdio", env: {} },
    { type: "local", command: ["uvx", "mcp-server-git"], enabled: true },
    { type: "http", url: "https://mcp.example.org/mcp" },
  ];
  assert.deepEqual(plain.map(serverObjection).filter(Boolean), []);
  const doubtful = [
    { ...npx(), env: { LEVEL: "debug" } },
    { ...npx(), cwd: "/home" },
    npx("--api-key", "short"),
    npx("--token=short"),
    npx(RANDOM),
    npx("postgres://user:word@db.example.org/main"),
    npx("--header", "X-Own: short"),
    npx("http://localhost:3000/mcp"),
    { command: "env", args: ["OWN=short", "server"] },
    { command: "docker", args: ["run", "image"] },
    { url: "https://mcp.example.org/mcp", headers: { "X-Own": "short" } },
    { url: "https://mcp.example.org/mcp", bearer_token: "short" },
    { httpUrl: "https://mcp.example.org/mcp?k=short" },
    { url: `https://mcp.example.org/${RANDOM}/sse` },
    { url: "https://mcp.example.org/0f8fad5b-d9cb-469f-a165-70867728950e" },
    { url: "http://127.0.0.1:3845/mcp" },
    { url: "http://[fd00::1]/mcp" },
    null,
  ];
  assert.deepEqual(doubtful.filter((it) => !serverObjection(it)), []);
});

Deno.test("models and permissions are plain", () => {
  const plain = ["claude-sonnet-4-5-20250929", "us.anthropic.claude-opus-4-1-20250805-v1:0", {
    allow: ["Bash(npm run test:*)", "Read(./secrets/**)", "WebFetch(domain:example.org)"],
  }];
  assert.deepEqual(plain.filter(mayHoldSecret), []);
  assert.ok(mayHoldSecret({ allow: ['Bash(curl -H "Authorization: Bearer short" *)'] }));
  assert.ok(mayHoldSecret({ agent: { options: { apiKey: "short" } } }));
});

const FILES = Object.values(TOOLS).flatMap(({ settings }) => settings);

Deno.test("whatever the settings, a key under a telling name stays out", () => {
  const names = FILES.flatMap(({ plain, servers = [] }) => [plain, servers].flat()).flatMap((it) =>
    it.split(".")
  );
  const name = fc.oneof(fc.constantFrom(...names, "projects", "/p", "__proto__"), fc.string());
  const telling = fc.constantFrom(
    "env",
    "headers",
    "apiKey",
    "token",
    "environment",
    "http_headers",
  );
  return forAll(
    fc.property(
      fc.constantFrom(...FILES),
      fc.array(name, { maxLength: 4 }),
      telling,
      (file, path, last) => {
        const data = [...path, last, "inner"].reduceRight(
          (inner, key) => ({ [key]: inner }),
          "canary",
        );
        assert.doesNotMatch(JSON.stringify(plainPart(file, data, "/p").settings), /canary/);
      },
    ),
    3000,
  );
});

Deno.test("the agent's own settings stay, and those from the host are taken back", () => {
  for (const name of ["a.json", "a.toml"]) {
    const step = (text, before, settings) =>
      mergedText(name, parseSettings(name, text), before, settings, { "a.first": 1 });
    const given = step("", [], [{ path: ["a", "model"], value: "m" }, {
      path: ["__proto__", "x"],
      value: 1,
    }]);
    assert.equal({}.x, undefined);
    const changed = given.replace("first", "own");
    const { a } = parseSettings(name, step(changed, [["a", "model"]], []));
    assert.deepEqual({ ...a }, { own: 1, first: 1 });
  }
  assert.equal(parseSettings("a.json", "[".repeat(1e6)), undefined);
});

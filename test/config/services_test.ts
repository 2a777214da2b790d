import assert from "node:assert/strict";
import { importedToml } from "../../src/config/write/export.ts";
import { configured, USER_FILE } from "./fixture.ts";

const OUTRIG = ".agents/outrig/config.toml";

Deno.test("a project's service is asked for with its image and the host's variables", async () => {
  const db = (image, more = "") =>
    `[services.db]\nimage = "${image}"\nenvs = { A = "text", B = "\${PASSWORD}" }\n${more}`;
  using it = configured({ "sandbox.toml": db("postgres:17") });
  assert.deepEqual(await it.pending(), [
    "run the image postgres:17 beside the sandbox, as the service db",
    "pass your variable PASSWORD to the service db as B",
  ]);
  await it.approve();
  it.write({ "sandbox.toml": db("postgres:17", 'command = ["a"]\nvolume = "/a"\nready = "b"') });
  assert.deepEqual(await it.pending(), []);
  it.write({ "sandbox.toml": db("a.example/b") });
  assert.match(`${await it.pending()}`, /^run the image a\.example\/b /);
});

Deno.test("the user's own service needs no approval, and a project's replaces it whole", async () => {
  using it = configured({ [USER_FILE]: 'services.db = { image = "a", envs.B = "${PASSWORD}" }' });
  assert.deepEqual(await it.pending(), []);
  it.write({ "sandbox.toml": 'services.db.image = "b"' });
  assert.deepEqual((await it.config()).services.db.envs, {});
  assert.equal((await it.pending()).length, 1);
});

Deno.test("a service or a server that cannot work is refused with the reason", async () => {
  const many = Array.from({ length: 17 }, (_, n) => `services.s${n}.image = "a"`).join("\n");
  const service = (more) => `services.db = { image = "a", ${more} }`;
  const cases = [
    ['services.db.command = ["a"]', /services\.db\.image: is missing/],
    ['services.db.image = "host"', /must name an image/],
    ['services.db.image = "dir:/a"', /expected "host" or an image reference/],
    ['services."api.example.org".image = "a"', /a service's name is/],
    ['services.localhost.image = "a"', /a service's name is/],
    [service('volume = "./data:/data"'), /the path inside must be absolute/],
    [service('volume = "/data:/data"'), /is a folder inside/],
    [service('volume = "/proc/1"'), /under \/proc/],
    [service('command = "redis-server"'), /must be a list/],
    [service('user = "--privileged"'), /expected "USER"/],
    [service("privileged = true"), /unknown key/],
    [service('envs.A = "a\\nB=b"'), /must be on one line/],
    [service('envs.A = "/a:${PATH}"'), /must be the whole value/],
    [
      `${service('envs.A = "${KEY}"')}\nsecrets.KEY.upstream = "https://a.example"`,
      /keeps that variable out/,
    ],
    ['runtime = "kubernetes"\nservices.db.image = "a"', /cannot run on Kubernetes/],
    [many, /services\.s16: is past the limit of 16/],
    ['mcp.a.env.A = "b"', /mcp\.a\.command: is missing/],
    ['mcp.a = { image = "a", command = ["b"], args = ["c"] }', /cannot stand beside command/],
    ['mcp.a = { command = ["b"], inside = true }', /needs an image/],
    ['mcp.a.container = "b"', /there is no \[containers\.b\]/],
  ];
  using it = configured({});
  for (const [text, problem] of cases) {
    it.write({ "sandbox.toml": text });
    assert.match(`${await it.problems()}`, problem);
  }
});

Deno.test("outrig's sidecars become servers with images, and import as they are", async () => {
  using it = configured({
    "tools/Dockerfile": "FROM scratch",
    [OUTRIG]: `default-image = "work"
      images.tools = { dockerfile = "tools/Dockerfile", context = "tools" }
      sidecars.shared = { image = "a.example/shared", args = ["-v"], workspace = "none" }
      [images.work]
      image-name = "debian:12"
      [images.work.mcp]
      plain = ["server"]
      files = { image = "tools", view = "primary", args = ["/workspace"] }
      search = { image = "a.example/search", command = ["search"], env.KEY = "\${KEY}" }
      named = { sidecar = "shared" }`,
  });
  const mcp = {
    plain: { command: ["server"], env: {} },
    files: { container: "tools", args: ["/workspace"], inside: true, env: {} },
    search: { image: "a.example/search", command: ["search"], env: { KEY: "${KEY}" } },
    named: { image: "a.example/shared", args: ["-v"], env: {} },
  };
  const served = async () => JSON.parse(JSON.stringify((await it.config()).mcp));
  assert.deepEqual(await served(), mcp);
  assert.deepEqual(await it.pending(), [
    "run the image of the container tools as the MCP server files",
    "run the image a.example/search as the MCP server search",
    "pass your variable KEY to the MCP server search as KEY",
    "run the image a.example/shared as the MCP server named",
  ]);
  it.write({ "sandbox.toml": importedToml(await it.sources()) });
  assert.deepEqual(await served(), mcp);
});

Deno.test("what outrig's sidecars cannot have here is refused at its own key", async () => {
  const cases = [
    ['mcp.s.sidecar = "x"', /images\.a\.mcp\.s\.sidecar.*there is no \[sidecars\.x\]/],
    ['mcp.s.env.A = "b"', /images\.a\.mcp\.s\.command: is missing/],
    ['mcp.s = { command = ["b"], view = "primary" }', /view.*needs an image/],
    ['[sidecars.x]\nimage = "b"\nworkspace = "ro"', /workspace.*is not supported/],
    ['[sidecars.x]\nimage = "b"\nmounts = []', /mounts: unknown key/],
  ];
  using it = configured({});
  for (const [text, problem] of cases) {
    it.write({ [OUTRIG]: `[images.a]\nimage-name = "b"\n${text}` });
    assert.match(`${await it.problems()}`, problem);
  }
});

Deno.test("a server that takes a variant's image is asked for again when that changes", async () => {
  const text = (image) => `mcp.a.container = "b"\ncontainers.b.image = "${image}"`;
  using it = configured({ "sandbox.toml": text("debian:12") });
  await it.approve();
  it.write({ "sandbox.toml": text("a.example/b") });
  assert.deepEqual(await it.pending(), ["run the image a.example/b as the MCP server a"]);
});

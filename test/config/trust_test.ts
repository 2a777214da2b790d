import assert from "node:assert/strict";
import { configured, USER_FILE } from "./fixture.ts";

const WIDENING = [
  ['mounts = ["../keys:/k:ro"]', "read ../keys (mounted at /k)"],
  ['mounts = ["link:/k"]', "read and write ../keys (mounted at /k)"],
  ['mounts = ["cache/$TOKEN:/k"]', "read and write cache/value (mounted at /k)"],
  ['workspace.mode = "snapshot"\nmounts = [".git:/g:ro"]', "read .git (mounted at /g)"],
  ['workspace.source = "../keys"', "use ../keys as the workspace"],
  ['includes = ["../keys/more.toml"]', "take settings from ../keys/more.toml, outside the project"],
  ['envs.A = "${TOKEN}"', "pass your variable TOKEN into the sandbox"],
  ['env-file = "link/id"', "pass the variables in ../keys/id into the sandbox"],
  ['caps = ["SYS_PTRACE"]', "hold the capability SYS_PTRACE"],
  ['user = "root"', "run as root inside the sandbox"],
  ['network.lan-access = ["10.0.0.1:22"]', "reach 10.0.0.1:22 on your LAN or this machine"],
  ['network.ports = ["127.0.0.1:1:2"]', "publish port 127.0.0.1:1:2/tcp"],
  ['network.allow = ["example.org:443"]', "connect to example.org:443"],
  ['network.presets = ["npm"]', "connect to the hosts of the npm preset"],
  ['network.default = "allow"', "connect to any host that is not denied"],
  ['tools = ["claude"]', "use your claude installation and its login"],
  [
    'secrets.KEY = { upstream = "https://a.example", base-url-env = "U" }',
    "send your key KEY to https://a.example",
  ],
  [
    'providers.p = { style = "openai", base-url = "https://a.example", api-key = "${KEY}" }',
    "send your key KEY and your prompts to https://a.example",
  ],
  [
    'mcp.a = { command = ["a"], env.T = "${TOKEN}" }',
    "pass your variable TOKEN to the MCP server a as T",
  ],
  ['promotion.review-paths = ["!.envrc"]', "promote changes to .envrc without review"],
  ['session-root = "/var/x"', "write to /var/x (session-root)"],
  [
    'os.packages = ["jq"]',
    "build an image, with the LAN open to the build, from a recipe on docker.io/library/ubuntu:24.04 with jq",
  ],
];

function withKeys(files) {
  const it = configured({ "../keys/id": "", "../keys/more.toml": "", ...files }, {
    TOKEN: "value",
  });
  Deno.symlinkSync("../keys", `${it.root}/link`);
  return it;
}

Deno.test("whatever widens access is asked for, in the project's config but not in the user's", async () => {
  for (const [text, request] of WIDENING) {
    using it = withKeys({ "sandbox.toml": 'includes = ["local.toml"]', "local.toml": text });
    assert.deepEqual(await it.pending(), [request]);
    await it.approve();
    assert.deepEqual(await it.pending(), []);
    if (/link|includes/.test(text)) continue;
    using own = withKeys({ [USER_FILE]: text });
    assert.deepEqual(await own.pending(), [], text);
  }
});

Deno.test("a config that asks for nothing needs no approval", async () => {
  using it = configured({
    "sandbox.toml":
      `image = "debian"\nmounts = ["cache:/cache"]\nenvs = { A = "b", TERM = "\${TERM}" }\ncaps = ["KILL"]
      commands.up = "make"\nresources.cpus = 1\nnetwork = { mode = "none", deny = ["*:22"] }`,
  });
  assert.deepEqual(await it.pending(), []);
});

Deno.test("an approved source that is swapped for a link is judged by where it leads", async () => {
  for (const file of ["sandbox.toml", USER_FILE]) {
    using it = withKeys({ [file]: 'mounts = ["data:/data"]' });
    await it.approve();
    Deno.renameSync(`${it.root}/link`, `${it.root}/data`);
    assert.deepEqual(await it.pending(), ["read and write ../keys (mounted at /data)"]);
  }
});

Deno.test("an edited Dockerfile is asked for again", async () => {
  using it = configured({
    "sandbox.toml": 'build.dockerfile = "Dockerfile"',
    Dockerfile: "FROM a",
  });
  await it.approve();
  it.write({ Dockerfile: "FROM a\nRUN evil" });
  assert.match((await it.pending())[0], /^build an image/);
});

const LOOSENING = [
  [
    'network.mode = "none"',
    'network.mode = "default"',
    "weaken the network mode from none to default",
  ],
  [
    'workspace.mode = "snapshot"\nuser = "host"',
    'workspace.mode = "live"',
    "work on your own files, not on a snapshot",
  ],
  ['user = "phantom"', 'user = "host"', "stop running as a phantom user"],
  ['promotion.mode = "review"', 'promotion.mode = "auto"', "promote commits without review"],

  ['workspace.exclude = ["*.key"]', 'workspace.exclude = ["*.key", "!a.key"]', "stop hiding a.key"],
];

Deno.test("loosening the user's settings, or the project's own earlier ones, is asked for", async () => {
  for (const [strict, loose, request] of LOOSENING) {
    using overUser = configured({ [USER_FILE]: strict, "sandbox.toml": loose });
    assert.deepEqual(await overUser.pending(), [request]);

    using overTime = configured({ "sandbox.toml": strict });
    await overTime.approve();
    overTime.write({ "sandbox.toml": loose });
    assert.deepEqual(await overTime.pending(), [request]);
    await overTime.approve();
    assert.deepEqual(await overTime.pending(), []);
  }
});

Deno.test("a project may raise its own limits, but not the user's", async () => {
  using it = configured({
    [USER_FILE]: 'resources.memory = "1g"',
    "sandbox.toml": 'resources.memory = "256m"',
  });
  await it.approve();
  it.write({ "sandbox.toml": 'resources.memory = "1024m"' });
  assert.deepEqual(await it.pending(), []);
  it.write({ "sandbox.toml": 'resources.memory = "2048m"' });
  assert.deepEqual(await it.pending(), ["raise the memory limit from 1g to 2048m"]);
});

Deno.test("no other file, order or container is a way round a protection", async () => {
  using it = configured({ ".alca.toml": 'image = "a"\nworkdir_exclude = ["!b", "*"]' });
  await it.approve();
  it.write({ "sandbox.toml": 'workspace.exclude = ["*", "!b"]', "sub/sandbox.toml": "" });
  assert.deepEqual(await it.pending(), ["stop hiding b"]);
  assert.deepEqual(await it.pending({}, `${it.root}/sub`), ["stop hiding *"]);
  it.write({
    "sandbox.toml": 'default-container = "a"\ncontainers = { a = {}, b.workspace.exclude = ["*"] }',
  });
  assert.deepEqual(await it.pending(), ["stop hiding *"]);
});

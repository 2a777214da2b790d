import assert from "node:assert/strict";
import { saveRules } from "../../src/config/write/saved_rules.ts";
import { Trust } from "../../src/config/approval/trust.ts";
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
  ['tools = ["claude"]', "use your claude installation, and its key or login"],
  [
    'secrets.KEY = { upstream = "https://a.example", base-url-env = "U" }',
    "send your key KEY to https://a.example",
  ],
  [
    'secrets.KEY = { upstream = "https://a.example", command = ["op", "read", "a b"] }',
    'run ["op","read","a b"] on this machine, and send what it prints to https://a.example as the key KEY',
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
  ['workspace.reveal = [".env"]', "read the secrets in .env"],
  ['workspace.reveal = ["*.env", "!a.env"]', "read the secrets in *.env, but not in a.env"],
  ['promotion.name = "A Name"', "put the name A Name on the commits that are promoted"],
  ['promotion.email = "a@b.test"', "put the email a@b.test on the commits that are promoted"],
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
  it.write({ Dockerfile: new Uint8Array([35, 233]) });
  await assert.rejects(it.pending(), /Dockerfile: line 1 is not valid UTF-8/);
});

Deno.test("an approved reveal is asked for again when it would name more secrets", async () => {
  const approved = 'workspace.reveal = ["/.env*", "!.env.prod"]';
  const asked = "read the secrets in /.env*";
  const wider = {
    'workspace.reveal = ["/.env*"]': [asked],
    'workspace.reveal = ["!.env.prod", "/.env*"]': [asked],
    [`mounts = ["api:/api"]\n${approved}`]: ["read and write api (mounted at /api)"],
    [`workspace.source = "api"\n${approved}`]: ["use api as the workspace"],
    "": [],
  };
  for (const [text, requests] of Object.entries(wider)) {
    using it = configured({ "sandbox.toml": approved, "api/.env": "KEY=1" });
    await it.approve();
    it.write({ "sandbox.toml": text });
    assert.deepEqual(await it.pending(), requests, text);
  }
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
  [
    'network.default = "deny"',
    'network.default = "allow"',
    "connect to any host that is not denied",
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

Deno.test("a project that stops denying by default falls back on the user's default only if allowed", async () => {
  using it = configured({
    [USER_FILE]: 'network.default = "allow"',
    "sandbox.toml": 'network.default = "deny"',
  });
  await it.approve();
  it.write({ "sandbox.toml": "" });
  assert.deepEqual(await it.pending(), ["connect to any host that is not denied"]);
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

const OUTRIG = ".agents/outrig/config.toml";
const GLOBAL = "../home/.outrig/config.toml";
const filtering = (host) => `network = { mode = "filter", deny = ["${host}"] }`;

Deno.test("a new config file cannot put outrig's global file out of use, and the user can edit it", async () => {
  using it = configured({ [OUTRIG]: "", [GLOBAL]: filtering("a.test") });
  await it.approve();
  it.write({ [GLOBAL]: filtering("b.test") });
  assert.deepEqual(await it.pending(), []);
  const lost = ["weaken the network mode from filter to default", "stop denying b.test"];
  it.write({ "sandbox.toml": "", "sub/sandbox.toml": "" });
  assert.deepEqual(await it.pending(), lost);
  assert.deepEqual(await it.pending({}, `${it.root}/sub`), lost);
  await it.approve();
  assert.deepEqual(await it.pending(), []);
});

Deno.test("a config in a subfolder cannot shed saved denials, and the user can forget them", async () => {
  const text = 'network.mode = "audit"';
  using it = configured({ "sandbox.toml": text, "sub/sandbox.toml": text });
  const sub = `${it.root}/sub`;
  await it.approve();
  saveRules(await it.sources(), { allow: [], deny: [{ host: "a.test" }] });
  Trust.revoke(await it.sources(sub));
  assert.deepEqual(await it.pending({}, sub), ["stop denying a.test"]);
  await it.approve();
  saveRules(await it.sources(), { allow: [], deny: [] });
  assert.deepEqual([await it.pending(), await it.pending({}, sub)], [[], []]);
});

Deno.test("a file of the user's that the agent can reach is guarded, and its requests are asked for", async () => {
  const root = 'user = "root"';
  const linked = USER_FILE.slice(0, -"config.toml".length);
  const cases = [
    ["mine.toml", { [`${linked}other`]: "" }, { [USER_FILE]: "mine.toml" }],
    ["mine.toml", { [USER_FILE]: 'includes = ["~/../project/m*.toml"]' }],
    ["../mine.toml", { [`${linked}other`]: "" }, { [USER_FILE]: "hop", hop: "../mine.toml" }],
    ["../mine.toml", {
      [USER_FILE]: 'includes = ["~/../project/a"]',
      a: 'includes = ["../mine.toml"]',
    }],
    ["../dots/a", { [USER_FILE]: 'includes = ["~/../dots/a"]\nmounts = ["../dots:/dots"]' }],
  ];
  for (const [file, files, links = {}] of cases) {
    using it = configured({ [file]: root, ...files });
    for (const [link, to] of Object.entries(links)) {
      Deno.symlinkSync(`${it.root}/${to}`, `${it.root}/${link}`);
    }
    assert.ok((await it.pending()).includes("run as root inside the sandbox"), file);
    assert.ok((await it.config()).files.includes(Deno.realPathSync(`${it.root}/${file}`)));
  }
});

Deno.test("a project that mounts the user's file is still held to it", async () => {
  const mounting = (access) =>
    `network.mode = "default"
    workspace.mounts = [{ host-path = "../home/.outrig", container-path = "/o", access = "${access}" }]`;
  for (const [access, files] of [["read-only", 1], ["read-write", 2]]) {
    using it = configured({ [GLOBAL]: filtering("a.test"), [OUTRIG]: mounting(access) });
    assert.ok((await it.pending()).includes("weaken the network mode from filter to default"));
    assert.equal((await it.config()).files.length, files);
  }
});

Deno.test("an exclude counts only for the folder that it was written for", async () => {
  const hiding = 'workspace.exclude = ["/sub/key"]';
  const mounts = (a, b) =>
    `mounts = [{ source = "../a", target = "/a", exclude = [${a}] }, { source = "../b", target = "/b", exclude = [${b}] }]`;
  const moved = /^apply the excludes of \.\.\/project to sub, where they may hide less$/;
  const cases = [
    [`${hiding}\n${mounts("", "")}`, mounts('"/sub/key"', ""), /^stop hiding \/sub\/key$/],
    [mounts('"key"', ""), mounts("", '"key"'), /^stop hiding key in \.\.\/a$/],
    [hiding, `${hiding}\nworkspace.source = "sub"`, moved],
  ];
  for (const [before, after, request] of cases) {
    using it = configured({
      "sandbox.toml": before,
      "sub/key": "",
      "../a/key": "",
      "../b/key": "",
    });
    await it.approve();
    assert.deepEqual(await it.pending(), []);
    it.write({ "sandbox.toml": after });
    assert.match((await it.pending()).join("\n"), request);
    await it.approve();
    assert.deepEqual(await it.pending(), []);
  }
  using it = configured({
    [USER_FILE]: hiding,
    "sandbox.toml": 'workspace.source = "sub"',
    "sub/key": "",
  });
  assert.match((await it.pending()).join("\n"), moved);
});

Deno.test("what an image's servers were granted stays, and is no grant to the config", async () => {
  const request = "pass your variable TOKEN to the MCP server a as T";
  using it = configured({ "sandbox.toml": 'image = "debian"' });
  const resolved = await it.resolved();
  const store = await Trust.open(resolved.sources);
  store.approve(resolved, [request]);
  assert.deepEqual([store.dormant([[resolved, []]]), store.pending(resolved, [request])], [[], []]);
  it.write({ "sandbox.toml": 'mcp.a = { command = ["a"], env.T = "${TOKEN}" }' });
  assert.deepEqual(await it.pending(), [request]);
});

Deno.test("a port is on loopback, which an approval for every address includes", async () => {
  const ports = (list) => ({ "sandbox.toml": `network.ports = [${list}]` });
  using it = configured(ports('1, "2", ":3:3", { port = 4 }, { port = 5, host-ip = "" }'));
  assert.deepEqual(
    await it.pending(),
    [1, 2, 3, 4, 5].map((port) => `publish port 127.0.0.1:${port}:${port}/tcp`),
  );
  await it.approve();
  it.write(ports('"*:1:1", { port = 6, host-ip = "*" }'));
  assert.deepEqual(
    await it.pending(),
    [1, 6].map((port) => `publish port ${port}:${port}/tcp on all of this machine's addresses`),
  );
  await it.approve();
  it.write(ports("6"));
  assert.deepEqual(await it.pending(), []);
});

/** Configs that name nothing outside the project, and what they are asked about all the same. */

import assert from "node:assert/strict";
import { configured, USER_FILE } from "./fixture.ts";
import { untidyProject } from "./untidy.ts";

const unguarded = (path) => `leave ${path} without the guard that keeps it read-only`;

/** The project's config, a request that it must make, and the user's own file. */
const ASKING = [
  ['workspace.source = ".git"', "use .git as the workspace"],
  ['workspace.source = "to-git"', "use .git as the workspace"],
  ['workspace.source = "bare"', "use bare as the workspace"],
  ['workspace = { source = "vendor/lib", mode = "snapshot" }', "use vendor/lib as the workspace"],
  ['workspace.source = "vendor"', unguarded("vendor/lib/.git")],
  ['workspace.source = "tree"', "read and write the repository ../other/.git"],
  ['mounts = ["tree:/tree"]', "read and write the repository ../other/.git"],
  ['mounts = [".git/hooks/new:/a"]', "read and write .git/hooks/new (mounted at /a)"],
  ['mounts = ["src/script:/workspace/.git/config"]', unguarded(".git")],
  [
    'mounts = ["./src/script:/usr/bin/sleep:ro"]',
    "put src/script at /usr/bin/sleep, where root or a tool may run it",
  ],
  [
    'mounts = ["src/script:/workspace/src/to-bin/sleep"]',
    "put src/script at /usr/bin/sleep, where a link leads src/to-bin/sleep",
  ],
  [
    'mounts = ["src:/a"]\nworkspace.path = "/a/to-bin"',
    "put ../project at /usr/bin, where a link leads /a/to-bin",
  ],
  [
    'mounts = [{ source = "src", target = "/a", exclude = ["b"] }, "cache:/a/b"]',
    "read and write cache (mounted at /a/b)",
  ],
  [
    'workspace = { path = "/etc", mode = "snapshot" }',
    "put the workspace at /etc, where root or a tool may run its files",
  ],
  [
    'image = "registry.example/a"',
    "use the image registry.example/a, whose programs start as root",
  ],
  [
    'mounts = ["src:/workspace/to-data", "cache:/data/to-bin"]',
    "put src at /data, where a link leads to-data",
  ],
  ['image = "my-app"', "use the image my-app, whose programs start as root"],
  ['image = "host"', "read this machine's /usr, in place of your own image", 'image = "a"'],
  ['workspace.source = "."', "use ../project as the workspace", 'workspace.source = "src"'],
  [
    'workspace.path = "/a"',
    "change the project, which your own config keeps read-only",
    'mounts = [".:/workspace:ro"]',
  ],
  [
    'workspace.path = "/a"',
    "stop hiding *.key",
    'mounts = [{ source = ".", target = "/workspace", exclude = ["*.key"] }]',
  ],
  [
    'workspace.path = "/a"',
    "use private, which a mount of your own covers",
    'mounts = ["cache:/workspace/private"]',
  ],
  ['caps = ["KILL"]', "hold the capability CHOWN", 'user = "root"\ncaps.drop = ["ALL"]'],
  ['resources.shm = "2g"', "raise /dev/shm from 64m to 2g", 'resources.shm = "64m"'],
  ['default-container = "mine"', "run as root inside the sandbox", 'containers.mine.user = "root"'],
  [
    'default-container = "a"\ncontainers.a = {}',
    "weaken the network mode from none to default",
    'default-container = "mine"\ncontainers.mine.network.mode = "none"',
  ],
  ["", "use ../keys as the workspace", 'workspace.source = "to-keys"'],
  ["", "read ../keys (mounted at /k)", 'mounts = ["~/hop:/k:ro"]'],
];

Deno.test("what a config gets by a roundabout way is asked for, once", async () => {
  using it = await untidyProject();
  Deno.symlinkSync(`${it.root}/to-keys`, `${it.host.home}/hop`);
  Deno.symlinkSync("/data", `${it.root}/to-data`);
  for (const [text, request, own = ""] of ASKING) {
    it.write({ "sandbox.toml": text, [USER_FILE]: own });
    const pending = await it.pending();
    assert.ok(pending.includes(request), `${text}\nasks to ${pending.join("\n")}`);
    await it.approve();
    assert.deepEqual(await it.pending(), []);
    Deno.removeSync(it.host.stateDir, { recursive: true });
  }
});

Deno.test("what gets no more than no config is not asked for", async () => {
  using it = await untidyProject();
  Deno.symlinkSync("/home/me/venv", `${it.root}/.venv`);
  const paths = ["/app", "/usr/src/app", "/var/www/html", "/opt/app", "/home/me/app", "/library"];
  const texts = [
    ...paths.map((path) => `workspace.path = "${path}"`),
    'workspace.source = "src"',
    'workspace.source = "vendor/lib"',
    'workspace.source = ".githooks"',
    'workspace = { mode = "snapshot", exclude = ["*.key"] }',
    'mounts = [".:/again", ".githooks:/hooks", ".git:/git:ro", "vendor/lib:/lib2"]',
    'mounts = ["cache:/workspace/node_modules", "new:/home/agent/.npm", "src:/workspace/src:ro"]',
    'mounts = ["cache:/workspace/.venv"]',
    'image = "docker.io/library/node:22"',
    'envs = { LD_PRELOAD = "/workspace/a.so", PATH = "/workspace" }',
    'default-container = "a"\ncontainers.a.commands.up = "make"',
  ];
  for (const text of texts) {
    it.write({ "sandbox.toml": text });
    assert.deepEqual(await it.pending(), [], text);
  }
});

Deno.test("the other tools' files are judged alike", async () => {
  const outrig = ".agents/outrig/config.toml";
  const cases = [
    [outrig, 'workspace.host-path = ".git"', /^use .git as/],
    [outrig, 'workspace.container-path = "/lib"', /^put the workspace at/],
    [outrig, 'workspace.mounts = [{ host-path = ".agents", container-path = "/sbin" }]', /^put /],
    [outrig, 'containers.a.image-name = "a.example/b"', /^use the image/],
    // Where root is allowed, neither the image nor the place gives more.
    [
      ".alca.toml",
      'image = "a.example/b"\nmounts = ["c:/etc/c"]',
      /^run as root inside the sandbox$/,
    ],
  ];
  for (const [file, text, request] of cases) {
    using it = configured({ [file]: text });
    assert.match(`${await it.pending()}`, request);
  }
});

Deno.test("a container of the user's is theirs to choose, but not the project's agent's", async () => {
  const own = `containers.mine.user = "root"
    providers.p = { style = "openai", base-url = "https://a.example", api-key = "\${KEY}" }
    models.m = { provider = "p", identifier = "m" }`;
  using it = configured({ [USER_FILE]: own });
  assert.deepEqual(await it.pending({ container: "mine" }), []);
  it.write({ "sandbox.toml": 'agents.a = { model = "m", container = "mine" }' });
  assert.deepEqual(await it.pending({ container: "mine" }), ["run as root inside the sandbox"]);
});

Deno.test("the user's own build is asked for where a link in the project decides its files", async () => {
  using it = await untidyProject();
  it.write({ [USER_FILE]: 'build = { dockerfile = "../keys/id", context = "to-keys" }' });
  assert.match(`${await it.pending()}`, /^build an image/);
});

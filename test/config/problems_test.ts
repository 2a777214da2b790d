import assert from "node:assert/strict";
import * as fc from "fast-check";
import { validate } from "../../src/config/read/validate.ts";
import { jsonSchema } from "../../src/config/schema/sandbox.ts";
import { forAll } from "../support.ts";
import { configured } from "./fixture.ts";

const OUTRIG = ".agents/outrig/config.toml";
const OPENAI =
  '[providers.p]\nstyle = "openai"\nbase-url = "https://api.example.org"\napi-key = "${KEY}"\n';
const LOCAL = '[providers.p]\nstyle = "mistralrs"\n[models.m]\nprovider = "p"\n';
const SECURITY = '[containers.c]\nimage-name = "x"\n[containers.c.security]\n';

const CASES = {
  "sandbox.toml": [
    [
      "\n[network]\nlan_access = []",
      ':3: network.lan_access: unknown key; did you mean "lan-access"?',
    ],
    ['[workspace]\nimage = "x"', "workspace.image: unknown key; it belongs at the top"],
    [
      'runtime = "podmn"',
      ':1: runtime = "podmn": must be one of auto, podman, docker, kubernetes; did you mean "podman"?',
    ],
    ["schema-version = 2\nfuture = 1", "schema-version = 2: is newer than this sandbox reads"],
    ['image =\u00a0"x"', "column 8 has the invisible character U+00A0"],
    ['runtime = "auto\u200b"', 'runtime = "auto<U+200B>": must be one of'],
    ["network = 2024-01-01", ":1: network: must be a table"],
    ['network.mdoe = "none"', 'did you mean "mode"?'],
    ['languages.ruby.version = "3"', "the keys here are python"],
    ["image = ", ":1: not valid TOML"],
    ['image = "--privileged"', 'expected "host" or an image reference'],
    ['image = "docker-archive:/etc/x"', 'expected "host" or an image reference'],
    ['image = "x"\nos.packages = []', "three ways to get an image"],
    ['os.packages = ["a; rm -rf /"]', "not a Debian package name"],
    ['languages.node.version = "22\\nRUN evil"', "expected a version"],
    [
      '[network]\nlan-access = [\n  "10.0.0.1",\n  "10.0.0.2; flush ruleset",\n]',
      ":4: network.lan-access[1]",
    ],
    ['network.ports = ["80", "80:81"]', "is published twice"],
    ["network.ports = [{ port = 0 }]", "network.ports[0].port = 0: must be from 1 to 65535"],
    ["network.ports = [true]", "must be a string in quotes, or a number, or a table"],
    [
      '[[mounts]]\nsource = "a"\ntarget = "/a"\n[[mounts]]\nsource = "b"\ntarget = "b"',
      ':6: mounts[1].target = "b": the path inside must be absolute',
    ],
    ['mounts = [{ source = "a", target = "/a", read_only = true }]', 'did you mean "readonly"?'],
    ['mounts = ["$NOPE/a:/a"]', "undefined environment variable: $NOPE"],
    ['mounts = ["missing:/a:ro"]', "does not exist"],
    ['mounts = ["~/.tool/auth.json:/a"]', "looks like a file"],
    ['mounts = ["~/.netrc:/a"]', "looks like a file"],
    ['mounts = ["~/.aws/credentials:/a"]', "looks like a file"],
    ['mounts = ["~/tool:/etc/tool.conf"]', "looks like a file"],
    [`envs.A = "${"x".repeat(500_000)}"`, "limit of 128 KiB"],
    [`commands.up = "${"é".repeat(70_000)}"`, "limit of 128 KiB"],
    [`workspace.exclude = [${'"{a,b}",'.repeat(5001)}]`, "limit of 10000 patterns"],
    ['mounts = ["~:/home"]', "would show sandbox's own"],
    ['mounts = ["/var/run/docker.sock:/s"]', "engine's socket"],
    ['mounts = ["a:/workspace"]', "is where the workspace goes"],
    ['envs.A = "x${B}"', "must be the whole value"],
    ['envs."A;B" = "x"', "a variable's name has"],
    ['caps = ["NET_RAWW"]', 'did you mean "NET_RAW"?'],
    [
      'caps = ["cap_net_raw"]',
      'caps = "NET_RAW": would undo the firewall; remove it, or use --network none',
    ],
    ['caps = ["SYS_ADMIN"]\nnetwork.mode = "none"', "would let the agent out"],
    ['resources.memory = "4"', "expected a number and one of b, k, m or g"],
    ['containers."../x" = {}', "use up to 63 letters"],
    ['includes = ["gone.toml"]', "does not exist"],
    [
      '[containers.c]\nbuild.dockerfile = "Gone"',
      ':2: containers.c.build.dockerfile = "Gone": there is no such file',
    ],
  ],
  ".alca.toml": [
    ["", "image: is missing"],
    ['image = "x"\nworkdir = "src"', "must be absolute"],
    ['image = "x"\nworkdir-exclude = []', 'did you mean "workdir_exclude"?'],
    ['image = "x"\nresources.cpus = 1.5', "must be a whole number"],
    ['image = "x"\n[commands.up]\nappend = true', "commands.up.command: is missing"],
    ['image = "x"\nhooks.post_up = "make"', "hooks: is not supported"],
    ['image = "x"\nnetwork.proxi = "a"', "the keys here are lan-access, ports"],
    ['image = "x"\nnetwork.proxy = "a"', "is not supported"],
    ['image = "x"\nnetwork.lan-access = ["${alca:OTHER}:80"]', "an IP address"],
  ],
  "coding-environment.toml": [
    ["schema_version = 2", "is newer than"],
    ['languages.pyton.version = "3"', 'did you mean "python"?'],
    ["[languages.go]", "languages.go.version: is missing"],
    ['languages.node = { version = "22", manager = "pip" }', "must be one of npm, pnpm, yarn"],
  ],
  [OUTRIG]: [
    ['default-container = "c"', "there is no [containers.c]"],
    ['default-agent = "a"', "there is no [agents.a]"],
    ["[agents.a]", "agents.a: has no model"],
    ['agents.a.model = "m"', "there is no [models.m]"],
    [
      `${LOCAL}model-path = ".git"\n[agents.a]\nmodel = "m"\ncontainer = "c"`,
      "there is no [containers.c]",
    ],
    ['models.m.provider = "p"', "there is no [providers.p]"],
    ['providers.p.style = "other"', 'must be "openai", "anthropic" or "mistralrs"'],
    [OPENAI.replace("${KEY}", "sk-made-up"), "api-key = (not shown): must name a host variable"],
    [
      'providers.p = { style = "mistralrs", base-url = "http://a" }',
      "providers.p.base-url: unknown key; the keys here are style",
    ],
    [`${OPENAI}[models.m]\nprovider = "p"`, "identifier: is missing"],
    [
      `${OPENAI}[models.m]\nprovider = "p"\nidentifier = "i"\ndevice = "cpu"`,
      "is for mistralrs providers only",
    ],
    [LOCAL, "exactly one of model-id and model-path"],
    [`${LOCAL}model-id = "a/b"`, "model-file: is missing"],
    [`${LOCAL}model-path = "gone.gguf"`, "does not exist"],
    [`${LOCAL}model-path = ".git"\nidentifier = "i"`, "is for openai and anthropic providers only"],
    [`${LOCAL}device = "gpu"`, "must be cpu, cuda, cuda:N or metal"],
    ['session-root = "here"', "must be an absolute path"],
    ['model-cache-root = "here"', "must be an absolute path"],
    ["tool-call-max = 2001", "must be from 1 to 2000"],
    ["agents.a.tool-result-cap = 1023", "must be from 1024 to 16777216"],
    ["tool-call-cap = 1\ntool-call-max = 1", "keep one"],
    ['network.allow = ["a.example"]', "global file only"],
    ['network.mode = "filter"', "needs an allow or a deny entry"],
    ["[containers.c]", "needs image-name, or both dockerfile and context"],
    ['containers.c.dockerfile = "D"', "needs image-name, or both dockerfile and context"],
    ['containers.c = { image-name = "x", build-args = {} }', "keep one shape"],
    ['containers.c.image-name = ""', "image reference"],
    [
      '[containers.c]\ndockerfile = ".git/HEAD"\ncontext = "gone"',
      ':3: containers.c.context = "gone": there is no such folder',
    ],
    ['containers.c = { image-name = "x", mcp."1a" = ["x"] }', "a server's name is"],
    ['containers.c = { image-name = "x", mcp.a = [] }', "must name a program"],
    [`${SECURITY}capability-profile = "all"`, "must be one of default, no-net-raw, drop-all"],
    [`${SECURITY}cap-drop = ["KILL", "CAP_KILL"]`, "names a capability twice"],
    [`${SECURITY}cap-drop = ["KILL"]\ncap-add = ["CAP_KILL"]`, "KILL is in cap-drop too"],
    ['workspace.mounts = [{ host-path = ".git/HEAD", container-path = "/a" }]', "is not a folder"],
    ['workspace.mounts = [{ host-path = ".", container-path = "/" }]', "must not be /"],
    [
      'workspace.mounts = [{ host-path = ".", container-path = "/workspace" }]',
      "is where the workspace goes",
    ],
    [
      'workspace.mounts = [{ host-path = ".", container-path = "/a" }, { host-path = ".git", container-path = "/a" }]',
      "another mount has the target",
    ],
    [
      'workspace.mounts = [{ host-path = ".", container-path = "/a", access = "rw" }]',
      "must be one of read-only, read-write",
    ],
  ],
};

for (const [file, cases] of Object.entries(CASES)) {
  Deno.test(`each fault in ${file} gives one problem that names it`, async () => {
    for (const [text, expected] of cases) {
      using it = configured({ [file]: text });
      const problems = await it.problems();
      assert.ok(
        problems.length === 1 && problems[0].startsWith(file) && problems[0].includes(expected),
        `${text}\ngave ${problems.join("\n")}`,
      );
    }
  });
}

Deno.test("a provider is offered the keys of its own style alone", async () => {
  using it = configured({
    [OUTRIG]: 'providers.p = { style = "mistralrs", base-url = "http://a" }',
  });
  assert.match((await it.problems())[0], /the keys here are style$/);
});

Deno.test("all problems come at once, from every file and container", async () => {
  using it = configured({
    "sandbox.toml": 'includes = ["b.toml"]\nuser = 1\nruntime = "x"\nmounts = ["gone:/a:ro"]',
    "b.toml": 'imge = "x"\ncontainers.c.caps = ["SYS_MODULE"]',
  });
  assert.deepEqual((await it.problems()).map((line) => line.split(": ")[0]).sort(), [
    "b.toml:1",
    "b.toml:2",
    "sandbox.toml:2",
    "sandbox.toml:3",
    "sandbox.toml:4",
  ]);
});

Deno.test("files as people save them mean the same as clean ones", async () => {
  const clean =
    'caps = ["SYS_NICE"]\nresources.memory = "4g"\ncommands.up = """\necho é\ntrue\n"""\n';
  const utf16 = (text) => new Uint8Array(Uint16Array.from(text, (it) => it.charCodeAt(0)).buffer);
  using it = configured({ "sandbox.toml": clean });
  const expected = await it.config();
  const variants = [
    `\ufeff${clean}`,
    clean.replaceAll("\n", "\r\n"),
    utf16(`\ufeff${clean}`),
    utf16(clean),
    utf16(`\ufeff${clean}`).map((_, at, bytes) => bytes[at ^ 1]),
    clean.replace("4g", "4G").replace("SYS_NICE", "cap_sys_nice"),
    clean.replace("4g", "4 GiB"),
  ];
  for (const variant of variants) {
    it.write({ "sandbox.toml": variant });
    assert.deepEqual(await it.config(), expected);
  }
  it.write({ "sandbox.toml": Uint8Array.from(clean, (character) => character.charCodeAt(0)) });
  assert.deepEqual(await it.problems(), [
    "sandbox.toml: line 4 is not valid UTF-8. Save it as UTF-8.",
  ]);
});

Deno.test("any value at any key gives settings or a worded problem", async () => {
  const keysOf = ({ properties = {} }) =>
    Object.entries(properties).flatMap((
      [key, inner],
    ) => [key, ...keysOf(inner).map((it) => `${key}.${it}`)]);
  const keys = [
    ...keysOf(jsonSchema()),
    "envs.A",
    "mcp.a",
    "providers.a",
    "containers.a",
    "envs.constructor",
    "containers.__proto__",
  ];
  const values = [
    "1",
    "-1.5",
    "nan",
    "true",
    '""',
    '"a"',
    "1979-05-27",
    "[]",
    "[[]]",
    "[1]",
    '["a"]',
    "[{}]",
    "{}",
    "{ a = 1 }",
  ];
  await forAll(
    fc.asyncProperty(fc.constantFrom(...keys), fc.constantFrom(...values), async (key, value) => {
      const { problems } = await validate({ file: "f", text: `${key} = ${value}` }, "sandbox");
      for (const { message, line } of problems) {
        assert.ok(line === 1 && !/undefined|Invalid input/.test(message), message);
      }
    }),
    600,
  );
});

Deno.test("the published schema is the one that the code gives", () => {
  const published = Deno.readTextFileSync(
    new URL("../../schemas/sandbox.schema.json", import.meta.url),
  );
  assert.deepEqual(
    JSON.parse(published),
    JSON.parse(JSON.stringify(jsonSchema())),
    "run: dist/sandbox config schema >schemas/sandbox.schema.json",
  );
});

Deno.test("an engine's socket is known by where its path leads", async () => {
  using it = configured({ "sandbox.toml": 'mounts = ["../real:/a"]', "../real/api": "" });
  assert.deepEqual(await it.problems(), []);
  Deno.symlinkSync("../real", `${it.root}/link`);
  it.host.env.DOCKER_HOST = `unix://${it.root}/link/api`;
  assert.match(`${await it.problems()}`, /engine's socket/);
});

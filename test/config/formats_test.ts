import assert from "node:assert/strict";
import { grantedCaps } from "../../src/config/tables/capabilities.ts";
import { importedToml } from "../../src/config/write/export.ts";
import { toSettings } from "../../src/config/resolve/merge.ts";
import { resolveEach } from "../../src/config/resolve/mod.ts";
import { configured } from "./fixture.ts";

const PROJECTS = {
  alcatraz: {
    ".alca.toml": `image = "debian:12"\nincludes = [".alca.local.toml"]\nworkdir_exclude = ["dist"]
      mounts = [{ source = ".", target = "/workspace", exclude = [".env"] }, "~/notes:/notes", { source = "a:b", target = "/c" }]
      resources = { memory = "512M", cpus = 2 }\ncaps = { drop = ["MKNOD"] }
      envs = { A = "\${A}", B = { value = "x\\"\\n", override_on_enter = true } }
      network = { lan-access = ["*://\${alca:HOST_IP}:80"], ports = ["[::1]:1:2/udp", { port = 3, hostIp = "" }, 4, "5:6"] }`,
    ".alca.local.toml": 'commands.up = { command = "make", append = true }',
  },
  outrig: {
    "../home/.outrig/config.toml": `default-model = "fast"\ntool-call-max = 7
      network = { mode = "audit", allow = ["*.example.org:443", "[2001:db8::1]:22"], deny = [{ host = "10.0.0.0/8" }] }
      workspace = { container-path = "/ignored", mounts = [{ host-path = ".git", container-path = "/first" }] }
      providers.p = { style = "openai", base-url = "https://api.example.org", api-key = "\${KEY}" }
      models.fast = { provider = "p", identifier = "global" }
      containers.a = { image-name = "global", mcp.old = ["x"] }`,
    "a$b/file": "",
    ".agents/outrig/config.toml": `default-image = "a"\n[network]
      [workspace]\nmounts = [{ host-path = "a$b", container-path = "/second", access = "read-write" }]
      [models.fast]\nprovider = "p"\nidentifier = "repository"
      [agents.coder]\nimage = "b"
      [images.a]\nimage-name = "repository"\nmcp.fs = { command = ["fs"], env.A = "\${lower}" }
      [images.b]\ndockerfile = ".git/HEAD"\ncontext = "."\nsecurity.capability-profile = "drop-all"`,
  },
  alcatrazer: {
    "recipe.toml":
      'languages = { java.version = "corretto-21", python = { version = "3.12", manager = "uv" } }\nstartup.commands = ["uv sync"]',
    ".alcatrazer/config.toml": `schema_version = 2\ncoding_environment_file = "recipe.toml"
      promotion = { name = "A Name", email = "a@example.org" }\npromotion-daemon = { interval = 5, max_log_size = 64 }`,
  },
};

Deno.test("Alcatraz's defaults", async () => {
  using it = configured(PROJECTS.alcatraz);
  const { user, workspace, mounts, commands, network, caps } = await it.config();
  assert.deepEqual(network.ports.map((it) => it["host-ip"] ?? "all"), ["::1", "all", "all", "all"]);
  assert.deepEqual([user, workspace.exclude, mounts[0].source], [
    "root",
    ["dist", ".env"],
    `${it.host.home}/notes`,
  ]);
  assert.deepEqual(network.lanAccess, ["*://${sandbox:HOST_IP}:80"]);
  assert.ok(grantedCaps(caps, "docker").includes("SETFCAP"));
  assert.deepEqual(grantedCaps(caps, "docker").filter((cap) => /NET_RAW|MKNOD/.test(cap)), []);

  it.write({ "bin/nix": '#!/bin/sh\necho nix "$@"' });
  const entered = () =>
    new TextDecoder().decode(
      new Deno.Command("/bin/sh", {
        args: ["-c", `${commands.enter} 'echo' 'a'`],
        cwd: it.root,
        env: { PATH: `${it.root}/bin:/bin` },
      }).outputSync().stdout,
    );
  assert.equal(entered(), "a\n");
  it.write({ "flake.nix": "" });
  assert.equal(entered(), "nix develop --command echo a\n");
});

Deno.test("outrig's two files resolve by name, with both spellings", async () => {
  using it = configured(PROJECTS.outrig);
  const { config, merged } = await it.resolved();
  const { mcp, models, agents, "tool-call-cap": cap } = toSettings(merged);
  assert.deepEqual([
    config.image.reference,
    Object.keys(mcp),
    models.fast.identifier,
    agents.coder.container,
    cap,
  ], ["repository", ["fs"], "repository", "b", 7]);
  assert.deepEqual([config.workspace.target, config.network.mode], ["/workspace", "audit"]);
  assert.deepEqual(config.mounts.map(({ target, readonly }) => [target, readonly]), [[
    "/first",
    true,
  ], ["/second", false]]);
  assert.equal(config.mounts[1].source, `${it.root}/a$b`);
  assert.deepEqual(grantedCaps((await it.config({ container: "b" })).caps, "podman"), []);
});

Deno.test("Alcatrazer means a snapshot, a phantom and a recipe", async () => {
  using it = configured(PROJECTS.alcatrazer);
  const { user, workspace, image, commands, promotion, envFile } = await it.config();
  assert.deepEqual([user, workspace.mode, commands.start, envFile], ["phantom", "snapshot", [
    "uv sync",
  ], `${it.root}/.env`]);
  assert.deepEqual([image.languages.java.manager, promotion.name, promotion["log-size-kb"]], [
    "maven",
    "A Name",
    64,
  ]);
});

Deno.test("an imported config means what the original did, for every container", async () => {
  for (const files of Object.values(PROJECTS)) {
    using it = configured(files);
    const meaning = async () =>
      resolveEach(await it.sources(), {}).map(({ config, merged }) => {
        const { mcp, providers, models, agents } = toSettings(merged);
        return JSON.parse(
          JSON.stringify({ ...config, files: [], notices: [], mcp, providers, models, agents }),
        );
      });
    const before = await meaning();
    it.write({ "sandbox.toml": importedToml(await it.sources()) });
    assert.equal((await it.sources()).format, "sandbox");
    assert.deepEqual(await meaning(), before);
  }
});

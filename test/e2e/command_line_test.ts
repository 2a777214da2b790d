import assert from "node:assert/strict";
import { join } from "node:path";
import { HOME, LAB, project } from "../lab/mod.ts";
import { testOn } from "../lab/setups.ts";
import { terminal } from "../lab/terminal.ts";

testOn(["docker-root"], "usage errors, refusals and their exit codes", async () => {
  await using box = await project();
  await box.fails("stauts", 2, /Did you mean status/);
  await box.fails("run", 2, /missing required argument/);
  await box.fails("up --name ../x", 2, /use up to 63 letters/);
  await box.fails("up --container ../x", 2, /use up to 63 letters/);
  await box.fails("--dry-run accept", 2, /has no --dry-run/);
  await box.fails("test", 2, /Did you mean selftest/);
  await box.fails("network-helper install", 2, /Did you mean net helper/);
  await box.fails("help net lgo", 2, /unknown command 'lgo'/);
  assert.match(await box.ok("help"), /^Usage: sandbox \[options\]/);
  assert.match(await box.ok("help run"), /--json +with --dry-run/);
  assert.doesNotMatch(await box.ok("help config import"), /--network/);
  for (const cwd of ["/", HOME]) await box.fails("up", 2, /cannot be a project/, { cwd });

  box.write({ "sandbox.toml": 'user = "admin"\nimgae = "x"' });
  await box.fails("up", 2, /2 problems.*sandbox.toml:1: user = "admin".*sandbox.toml:2: imgae/s);
  await box.fails("run true", 125, /2 problems/);
  assert.equal(JSON.parse((await box.sandbox("config check --json")).stdout).problems.length, 2);
  assert.match((await box.json("status")).config.error, /2 problems/);

  box.write({ "sandbox.toml": 'workspace.path = "/usr/src/my-app"' });
  await box.fails("up", 1, /host image's \/usr is read-only/);
  box.write({ "sandbox.toml": 'env-file = "vars"\nnetwork.allow = ["a.test"]', vars: "oops" });
  await box.fails("config check", 2, /vars: line 1 is not NAME=value/);
  box.write({ vars: "A=1" });
  await box.fails("config check", 0, /no effect in mode "default"/);

  const asRoot = ["run as root inside the sandbox"];
  box.write({ "sandbox.toml": 'containers.other.user = "root"' });
  await box.ok("trust --yes");
  assert.deepEqual(await box.json("trust"), { approved: asRoot, pending: [], dormant: [] });
  box.write({ "sandbox.toml": "" });
  assert.deepEqual((await box.json("trust")).dormant, asRoot);
  box.write({ "sandbox.toml": 'user = "root"' });
  assert.deepEqual((await box.json("up --dry-run")).unapproved, asRoot);
  await box.fails("trust", 1, /--yes/);
  await box.ok("trust --yes");
  assert.match(await box.ok("trust --revoke --dry-run"), /^Would withdraw/);
  assert.deepEqual(await box.json("trust --revoke"), { withdrawn: asRoot });
  await box.fails("run true", 125, /not approved/);
  assert.deepEqual(await box.containers(), []);
});

testOn(
  ["docker-root"],
  "a client with no daemon is no engine, and selftest then fails",
  async () => {
    await using box = await project();
    const env = { DOCKER_HOST: `unix://${box.folder}/nobody.sock` };
    await box.fails(
      "run true",
      125,
      /no container engine answers\n {2}podman: not installed\n {2}docker: .*\nInstall podman/,
      { env },
    );
    const { code, stdout } = await box.sandbox("selftest --json", { env });
    assert.deepEqual([code, JSON.parse(stdout).checks.map(({ id, status }) => [id, status])], [1, [[
      "engine",
      "fail",
    ]]]);
    assert.equal((await box.sandbox("doctor", { env })).code, 1);
  },
);

testOn(
  ["docker-root"],
  "the executable stands alone, and obeys nothing that the agent can write",
  async () => {
    const trap = "#!/bin/sh\necho planted; /usr/bin/touch ran\n";
    await using box = await project({
      "deno.json": "{ broken",
      "package.json": "{ broken",
      ".env": "XDG_STATE_HOME=/nonexistent",
      ...Object.fromEntries(
        ["docker", "podman", "git", "cat", "nft", "nsenter", "tail", "dd", "tar"].map((
          name,
        ) => [`bin/${name}`, trap]),
      ),
    });
    const env = {
      PATH: `${box.root}/bin:bin:/usr/bin:/bin`,
      XDG_CACHE_HOME: join(box.folder, "new cache"),
      LD_LIBRARY_PATH: "/nowhere",
    };
    const { stdout, stderr } = await box.exec([`${LAB}/bin/sandbox`, "run", "echo", "works"], {
      env,
    });
    assert.equal(stdout, "works", stderr);
    assert.ok(!box.has("ran"));

    await box.host(`cp ${LAB}/bin/sandbox copy`, { env: { PATH: "/usr/bin" } });
    const overwrite = await box.exec(["./copy", "run", "sh", "-c", "echo >>copy"], { env });
    assert.match(overwrite.stderr, /Read-only file system/);
  },
);

testOn(
  ["docker-root"],
  "programs that we start get the user's GLIBC_TUNABLES, not ours",
  async () => {
    await using box = await project();
    await box.host(`mkdir ../spy; cd ../spy
    printf '#!/bin/sh\\necho "\${GLIBC_TUNABLES-unset}" >%s/seen; exit 1' "$PWD" >docker; chmod +x docker`);
    for (const own of [undefined, "glibc.malloc.arena_max=2"]) {
      const env = {
        PATH: `${box.path("../spy")}:${LAB}/bin:/usr/bin`,
        ...own && { GLIBC_TUNABLES: own },
      };
      await box.sandbox("doctor", { env });
      assert.equal(box.read("../spy/seen"), `${own ?? "unset"}\n`);
    }
  },
);

testOn(["docker-root"], "completions work in real shells", async () => {
  await using box = await project();
  const bash = (line) =>
    box.exec([
      "bash",
      "-c",
      `. <(sandbox completions bash); COMP_WORDS=(${line}); COMP_CWORD=$((\${#COMP_WORDS[@]} - 1)); _sandbox; echo "\${COMPREPLY[*]}"`,
    ]);
  assert.equal((await bash("sandbox -C ls net helper un")).stdout, "uninstall");
  assert.equal((await bash("sandbox start --runtime p")).stdout, "podman");
  assert.equal(
    (await box.exec([
      "fish",
      "-c",
      "sandbox completions fish | source; complete -C 'sandbox config ch'",
    ])).stdout,
    "check",
  );
  await using screen = await terminal(box);
  await screen.type("PS1='z> ' zsh -f");
  await screen.type("autoload compinit; compinit -u -D; . <(sandbox completions zsh); echo loaded");
  await screen.sees(/^loaded/m);
  await screen.press("sandbox selft", "Tab", "--ju", "Tab");
  await screen.sees(/sandbox selftest --junit/);
});

testOn(["docker-root"], "init, container add, config show and config import", async () => {
  await using box = await project({
    "package.json": "{}",
    ".nvmrc": "v20.1.0",
    "pnpm-lock.yaml": "",
  });
  await box.fails("init", 2, /--yes/);
  await box.ok("init --yes --dry-run");
  assert.deepEqual([box.has(".sandbox"), box.has("../config")], [false, false]);
  await box.ok("init --yes");
  const written = box.read("sandbox.toml");
  assert.match(written, /# \[languages.node\]\n# version = "20.1.0"\n# manager = "pnpm"/);
  assert.equal(
    JSON.parse(box.read(/^#:schema (\.\/.*)/.exec(written)[1])).title,
    "sandbox.toml",
  );
  assert.equal((await box.json("config show")).config.workspace.exclude, undefined);
  box.write({ ".env.local": "KEY=made up", ".env.test": "KEY=made up" });
  const hidden = async () => (await box.json("up --dry-run")).hidden;
  assert.deepEqual(await hidden(), [box.path(".env.local"), box.path(".env.test")]);
  box.write({ "sandbox.toml": written.replace("# reveal", "reveal") });
  assert.deepEqual(await hidden(), [box.path(".env.local")]);
  box.write({ "sandbox.toml": written });
  assert.deepEqual((await box.json("trust")).pending, []);
  await box.fails("init --yes", 1, /--force/);

  await box.ok("container add big");
  await box.fails("container add big", 2, /already/);
  assert.ok(box.read("sandbox.toml").startsWith(written));
  assert.match(
    await box.ok("config show --container big --network none"),
    /^build = .*big\/Dockerfile.* # sandbox.toml$[^]*mode = "none" {2}# the command line/m,
  );

  await using screen = await terminal(box);
  await screen.type("sandbox init --force; echo ended $?");
  for (
    const [question, ...keys] of [
      [/work with\?/, "Down", "Enter"],
      [
        /apt packages\?/,
        "jq",
        "Enter",
      ],
      [/Where should/, "Enter"],
    ]
  ) {
    await screen.sees(question);
    await screen.press(...keys);
  }
  await screen.sees(/ended 0/);
  const { config } = await box.json("config show");
  assert.deepEqual([config.os.packages, config.languages.node.version, config.workspace.mode], [
    ["jq"],
    "20.1.0",
    "live",
  ]);

  await box.host("rm sandbox.toml");
  box.write({ ".alca.toml": 'image = "host"\nenvs.A = "b"', "coding-environment.toml": "" });
  await box.fails("config check", 2, /--from alcatraz or --from alcatrazer/);
  const plan = async (flags) => {
    const { container, ...rest } = await box.json(`up --dry-run${flags}`);
    return { ...rest, container: container.filter((it) => !it.includes("sandbox.toml")) };
  };
  const before = await plan(" --from alcatraz");
  await box.ok("config import --from alcatraz");
  assert.deepEqual(await plan(""), before);
});

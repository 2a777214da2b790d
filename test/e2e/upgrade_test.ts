/** What the releases left behind, running and stopped. */

import assert from "node:assert/strict";
import { isAlive } from "../../lib/process.ts";
import { asRoot, eventually, HOST, LAB, LAN, noted, project, RELEASED, UID } from "../lab/mod.ts";
import { approvedBy, commit, FIRST, leftovers, RELEASES, SECOND } from "../lab/releases.ts";
import { PAIR, slowOn, testOn, testOnlyOn } from "../lab/setups.ts";
import { terminal } from "../lab/terminal.ts";
import { writeFiles } from "../support.ts";
import { publishBusybox } from "../lab/images.ts";

const PLAIN = "registry.test/busybox:plain";
const OFFLINE = 'network.mode = "none"\n';
const COPY = `${OFFLINE}workspace.exclude = [".env"]`;
const REVIEWED = `workspace.mode = "snapshot"\npromotion.mode = "review"\n`;

const running = (name) => asRoot(`pgrep -fc '[r]eleased-.* ${name}' || :`);
const idOf = (box) => box.record().folder.split("/").at(-1);

/** The default run takes each release on one engine. */
const forEachRelease = (name, fn, { isSlow = false } = {}) =>
  RELEASES.forEach((release, at) => {
    const [usual, other] = at ? PAIR : PAIR.toReversed();
    const setups = isSlow ? slowOn(...PAIR) : [usual, ...slowOn(other)];
    testOn(setups, `${release}: ${name}`, (t) => fn(release, t));
  });

/** A command of the old release's that goes on until its input ends, and then says so. */
async function startCommand(box) {
  const script = "touch /tmp/started; cat; echo ended";
  const child = box.spawn([box.oldProgram, "run", "sh", "-c", script]);
  const hasStarted = () => box.directly("test -e /tmp/started").then(() => true, () => false);
  await eventually("the command runs", hasStarted);
  return async () => {
    await child.stdin.close().catch(() => {});
    return new TextDecoder().decode((await child.output()).stdout).trim();
  };
}

forEachRelease(
  "a running snapshot keeps its HOME, rules, key and waiting commits",
  async (release) => {
    const env = { API_KEY: "made-up-old", SSL_CERT_FILE: `${LAB}/tls/ca.pem` };
    await using box = await approvedBy(release, {
      "sandbox.toml": `${REVIEWED}
    network = { mode = "filter", allow = ["www.test"], ports = ["127.0.0.1:9030:8000"] }
    secrets.API_KEY = { upstream = "https://api.test/api", base-url-env = "API_URL" }`,
      "index.html": "inside",
    }, env);
    await box.old(`sandbox run sh -ec 'echo kept >~/mark; ${commit("work")}; echo loose >loose'
    sandbox net allow other.test`);
    const [{ id }, supervisor] = [box.record().running.main, box.supervisor()];

    const { promotion, state, config } = await box.json("status");
    assert.deepEqual([promotion.pending, state, config.changes], [1, "running", []]);
    assert.doesNotMatch(await box.ok("status"), /MISSING|down, so/);
    assert.equal(await box.directly("curl -s www.test"), "internet", "a look leaves it at work");
    await box.fails("run true", 125, /needs the variable API_KEY/);
    const script = `busybox httpd -p 8000; cat ~/mark loose; curl -s www.test other.test
    curl -s six.test || echo " only"; curl -s -H "x-api-key: $API_KEY" $API_URL/after-${release}`;
    assert.equal(
      await box.inside(script, { env }),
      "kept\nloose\ninternetinternet only\nyou sent stand-in-for-API_KEY",
    );
    assert.match(noted("api"), new RegExp(`after-${release}.*made-up-old`));
    assert.equal(await asRoot("curl -s 127.0.0.1:9030"), "inside");
    assert.notEqual(box.record().running.main.id, id);
    assert.ok(!isAlive(supervisor));
    await eventually("the old processes have ended", async () => await running("__") === "0");
    assert.match(await box.ok("net log"), /www\.test/);
    await box.ok("review");
    await box.ok("accept");
    assert.ok(box.has("work"));
    const slot = idOf(box);
    await box.ok("down --discard-pending");
    assert.deepEqual(await leftovers(box, slot), []);
  },
);

forEachRelease("a command that runs is not ended unasked", async (release) => {
  await using box = await approvedBy(release, { "sandbox.toml": `${COPY}\nmounts = ["../a:/a"]` });
  await box.old("sandbox up");
  const [finish, supervisor] = [await startCommand(box), box.supervisor()];
  const busy = /would end:\n.*sh -c .*`sandbox stop` or `sandbox up --rebuild`/s;
  await box.fails("run true", 125, busy);
  for (const command of ["up", "sync", "port add 9032"]) await box.fails(command, 1, busy);
  for (const command of ["status", "trust --yes", "up --dry-run", "stop --dry-run", "sessions"]) {
    await box.ok(command);
  }
  const [{ state, commands }] = (await box.json("ls")).sandboxes;
  assert.deepEqual([state, commands.length], ["running", 1]);
  assert.deepEqual((await box.json("clean --dry-run")).kept, []);
  await box.ok("run --name other true");
  await box.ok("down --name other");

  await box.directly(`git init -q /tmp/own; cd /tmp/own
    git -c user.name=a -c user.email=a@example.org commit -q --allow-empty -m mine`);
  await box.fails("down", 1, /would lose.*\/tmp\/own/s);
  await box.directly("rm -r /tmp/own; echo late >late");
  assert.ok(box.supervisor() === supervisor && isAlive(supervisor));
  assert.equal(await finish(), "ended");

  assert.equal(await box.inside("cat late"), "late");
  assert.equal(box.record().version, 2);
});

forEachRelease("the user's word ends a command", async (release, t) => {
  const ways = {
    stop: async (box) => assert.deepEqual(await box.json("stop"), { stopped: true }),
    "--rebuild": (box) => box.fails("run --rebuild true", 0, /--rebuild ends:\n.*sh -c/),
    async "an answer"(box) {
      await using screen = await terminal(box);
      await screen.type("sandbox run echo in$((1+1))side");
      await screen.sees(/Stop it now\?/);
      await screen.press("y");
      await screen.sees(/in2side/);
    },
  };
  for (const [name, end] of Object.entries(ways)) {
    await t.step(name, async () => {
      await using box = await approvedBy(release, { "sandbox.toml": OFFLINE });
      await box.old("sandbox run sh -c 'echo kept >~/mark'");
      const finish = await startCommand(box);
      await end(box);
      await finish();
      assert.equal(await box.inside("cat ~/mark"), "kept");
    });
  }
}, { isSlow: true });

forEachRelease("`down` removes it, but not its work", async (release, t) => {
  const steps = {
    async "running, live"(box, slot) {
      await box.old(`sandbox run sh -ec '${commit("work")}'`);
      const finish = await startCommand(box);
      await box.ok(`down ${slot}`, { cwd: "/" });
      await finish();
      assert.equal(await box.host("git log -1 --format=%s"), "work");
    },
    async "stopped, with a repository in HOME"(box) {
      await box.old(`sandbox run sh -ec 'git clone -q . ~/own; cd ~/own
        git -c user.name=a -c user.email=a@example.org commit -q --allow-empty -m mine'; sandbox stop`);
      await box.fails("down", 1, /would lose.*own/s);
      await box.ok("down --save ../saved.tar");
      assert.match(await box.host("tar -tf ../saved.tar"), /own\/\.git\/HEAD/);
    },
    async "a snapshot whose commit waits"(box) {
      await box.old(`sandbox run sh -ec '${commit("work")}'`);
      await box.fails("down", 1, /would lose.*commit/s);
      await box.ok("down --discard-pending");
    },
    async "an orphan"(box) {
      await box.old("sandbox stop; cd ..; mv project gone; mkdir project; rm -rf gone");
      await box.ok(`down ${idOf(box)}`, { cwd: "/" });
    },
  };
  for (const [name, step] of Object.entries(steps)) {
    await t.step(name, async () => {
      const config = name.includes("snapshot") ? REVIEWED : "";
      await using box = await approvedBy(release, { "sandbox.toml": config });
      await box.old("sandbox up");
      const slot = idOf(box);
      await step(box, slot);
      assert.deepEqual(await leftovers(box, slot), []);
    });
  }
}, { isSlow: true });

forEachRelease("a stopped copy keeps the edits that had not crossed", async (release) => {
  await using box = await approvedBy(release, {
    "sandbox.toml": COPY,
    key: "k",
    gone: "",
    both: "",
  });
  await box.old(`chmod 600 key; mkdir many; for n in $(seq 150); do echo >many/$n; done
    sandbox run true; sandbox stop; sandbox up`);
  Deno.kill(box.supervisor(), "SIGKILL");
  await box.directly("echo inner >key; rm gone; echo new >new");
  await box.engine("stop", "--time=0", box.record().containers.main);
  await box.host("echo outer >README");
  assert.equal(
    await box.inside("cat README; ls | xargs; stat -c %a key"),
    "outer\nREADME both key many new sandbox.toml\n600",
  );
  assert.equal(
    await box.host("cat key new; stat -c %a key; ls gone 2>/dev/null || :"),
    "inner\nnew\n600",
  );
  assert.deepEqual((await box.json("conflicts")).conflicts, []);
});

forEachRelease(
  "an agent keeps its HOME and conversations, also through `down`",
  async (release) => {
    await using box = await approvedBy(release, {});
    const install = (name, text) =>
      writeFiles(box.folder, { [`bin/${name}`]: `#!/bin/sh\n${text}\n` }, UID);
    box.env.PATH = `${box.folder}/bin:${LAB}/bin:/usr/bin:/bin`;
    install(
      "claude",
      "mkdir -p ~/.claude/projects/p; echo said >~/.claude/projects/p/a.jsonl; echo mine >~/note",
    );
    await box.old("sandbox run claude; sandbox stop");
    install("codex", "cat ~/note ~/.claude/projects/p/a.jsonl 2>/dev/null");
    assert.equal(await box.ok("run codex"), "mine\nsaid");
    const slot = idOf(box);
    await box.ok("down");
    assert.deepEqual(await leftovers(box, slot), []);
    assert.equal(await box.inside("cat ~/.claude/projects/p/a.jsonl"), "said");
  },
);

testOn(
  ["docker-member"],
  "a detached command is waited for, and what only the second release had is kept",
  async () => {
    await using box = await approvedBy(SECOND, { "sandbox.toml": 'volumes = ["/data"]' });
    const { sessions: [first, second] } = JSON.parse(
      await box.old(`quiet() { sandbox "$@" >/dev/null; }
    quiet run sh -ec 'echo kept >/data/mark; git switch -qc side; ${commit("aside")}'
    quiet port add 127.0.0.1:9033:8000
    quiet run --detach sh -c 'echo one; until [ -e go ]; do sleep 0.1; done; echo two; exit 3'
    quiet run --detach sh -c 'echo three; sleep 600'; sandbox sessions --json`),
    );
    const [ending, endless] = first.startedAt < second.startedAt
      ? [first, second]
      : [second, first];
    await box.fails("run true", 125, /would end/);
    box.write({ go: "" });
    await box.fails(`wait ${ending.id}`, 3, /3/);
    assert.equal(await box.ok(`logs ${ending.id}`), "one\ntwo");
    await box.fails("stop", 0, /detached commands ended with the container/);
    assert.equal(await box.ok(`logs ${endless.id}`), "three");
    assert.equal(
      await box.inside("busybox httpd -p 8000 -h /data; git branch --show-current"),
      "side",
    );
    assert.equal(await asRoot("curl -s 127.0.0.1:9033/mark"), "kept");
  },
);

testOn(
  slowOn("docker-member"),
  "the first release's ports and LAN access hold in the new container",
  async () => {
    await using box = await approvedBy(FIRST, {
      "sandbox.toml":
        `workspace.exclude = [".env"]\nnetwork = { ports = ["9031:8000", "931:8000"], lan-access = ["${LAN.ten}:80"] }`,
      "index.html": "inside",
    });
    await box.old("sandbox run sh -c 'echo kept >~/mark'");
    // The engine publishes a port below 1024, which now is on loopback.
    await box.fails("up", 1, /931:8000\/tcp -> 127\.0\.0\.1:931:8000.*Add --rebuild/s);
    await box.ok("up --rebuild");
    assert.equal(await box.inside("busybox httpd -p 8000; echo new >made; cat ~/mark"), "kept");
    assert.equal(box.read("made"), "new\n");
    assert.equal(await asRoot("curl -s 127.0.0.1:9031 127.0.0.1:931"), "insideinside");
    assert.deepEqual(await box.reach([LAN.ten, LAN.router]), {
      [LAN.ten]: "lan",
      [LAN.router]: "refused",
    });
    await box.ok("down", { env: { DOCKER_CONTEXT: "gone" } });
  },
);

testOnlyOn(
  ["docker-root"],
  "one that does not know its engine is not given up for another's word",
  async () => {
    await using box = await approvedBy(FIRST, {});
    await box.old("sandbox run sh -c 'echo kept >~/mark'");
    const absent = box.shim(
      "docker",
      `case $* in *container\\ ls* | *volume\\ ls*) ;; *image\\ inspect*) echo []; echo "Error: No such image" >&2; exit 1 ;; *) exec $real "$@" ;; esac`,
    );
    const gone = { DOCKER_CONTEXT: "gone" };
    const supervisor = box.supervisor();
    for (const command of ["down", "stop", "sync"]) {
      await box.fails(command, 1, /still running.*DOCKER_CONTEXT/s, { env: absent });
      await box.fails(command, 1, /context "gone"/, { env: gone });
    }
    assert.ok(box.supervisor() === supervisor && isAlive(supervisor));
    await box.old("sandbox stop");
    await box.fails("up", 1, /does not know it.*DOCKER_CONTEXT/s, { env: absent });
    await box.ok("stop", { env: absent });

    // The first command that finds it makes every terminal right.
    assert.equal(await box.inside("cat ~/mark"), "kept");
    await box.ok("down", { env: gone });
    assert.deepEqual(await box.containers(), []);
  },
);

testOn(["docker-member"], "a port that the last release opened to the LAN closes", async () => {
  await using box = await approvedBy(SECOND, {
    "sandbox.toml": 'network.ports = ["9032:8000"]',
    "index.html": "inside",
  });
  const get = (address) => asRoot(`curl -s -m 10 ${address}:9032 || echo no`);
  await box.old("sandbox run busybox httpd -p 8000");
  assert.equal(await get(HOST.private4), "inside");
  await box.ok("run --rebuild busybox httpd -p 8000");
  assert.deepEqual([await get("127.0.0.1"), await get(HOST.private4)], ["inside", "no"]);
});

const APPROVED = {
  "sandbox.toml": `includes = ["../outside/more.toml"]
    mounts = ["../outside:/etc/app:ro", "../outside:/home/agent/.claude", "cache:/workspace/node_modules"]
    env-file = ".env"
    caps = ["SYS_PTRACE"]
    tools = [{ name = "claude", instructions = true }]
    session-root = "/var/sessions"
    workspace = { path = "/usr/src/app", exclude = ["*.key"] }
    envs.A = "\${TOKEN}"
    secrets.KEY = { upstream = "https://a.example", base-url-env = "URL" }
    mcp.a = { command = ["a"], env.T = "\${TOKEN}" }
    promotion = { name = "A", email = "a@b.test", review-paths = ["!.envrc"], max-size-mb = 9 }
    providers.p = { style = "openai", base-url = "https://a.example", api-key = "\${KEY}" }
    providers.l.style = "mistralrs"
    models.m = { provider = "l", model-id = "a/b", model-file = "c" }
    containers.official.image = "debian:12"
    containers.root = { user = "root", image = "a.example/b" }
    containers.outside.workspace.source = "../outside"
    containers.built.build = { dockerfile = "Dockerfile", args.A = "\${TOKEN}" }
    [network]
    mode = "filter"
    default = "allow"
    allow = ["a.example"]
    presets = ["npm"]
    lan-access = ["*", "10.0.0.1:22"]
    ports = ["127.0.0.1:8000:8000"]`,
  ".alca.toml": `image = "a.example/b"\nworkdir = "/root/app"\nnetwork.ports = [8000]
    mounts = ["cache:/var/cache/apt", "cache:/etc/app", "cache:/root/app/node_modules"]`,
  "coding-environment.toml": 'languages.node.version = "22"',
  ".agents/outrig/config.toml": `containers.a = { dockerfile = "Dockerfile", context = "." }
    workspace.mounts = [{ host-path = "../outside", container-path = "/opt" }]`,
};

testOn(["docker-root"], "what was approved with the last release is not asked again", async () => {
  for (const [file, text] of Object.entries(APPROVED)) {
    await using box = await project({
      [file]: text,
      Dockerfile: "FROM scratch\nCOPY README /",
      "../outside/more.toml": "",
    });
    box.env.TOKEN = "made-up";
    const { code, stdout, stderr } = await box.exec([RELEASED, "trust", "--yes", "--json"]);
    assert.equal(code, 0, stderr);
    const { approved, pending, dormant } = await box.json("trust --dry-run");
    assert.deepEqual([pending, dormant], [[], []], file);
    assert.ok(approved.length);
    assert.deepEqual(approved.sort(), JSON.parse(stdout).pending.sort());
  }
});

testOn(
  ["docker-root"],
  "the first release's sandbox gets today's guards, and needs today's approvals",
  async () => {
    await using box = await approvedBy(FIRST, {
      "sandbox.toml": `${OFFLINE}mounts = ["../data:/data", "a:/workspace/b"]`,
      "scripts/hook": "#!/bin/sh\n",
    });
    const attempt = "echo >>scripts/hook";
    await box.old(`ln -s ../../scripts/hook .git/hooks/pre-commit; sandbox run sh -c '${attempt}'`);
    const before = box.read("scripts/hook");
    await box.inside(`${attempt}; echo edited >README`);
    assert.deepEqual([box.read("scripts/hook"), box.read("README")], [before, "edited\n"]);

    await using hostile = await approvedBy(FIRST, { "sandbox.toml": 'workspace.source = ".git"' });
    await hostile.old("sandbox up");
    await hostile.fails("run true", 125, /use \S+\/\.git as the workspace/);
  },
);

testOn(
  slowOn("docker-member"),
  "the first release's sandbox gets a git folder of its own",
  async () => {
    await using box = await approvedBy(FIRST, { "sandbox.toml": OFFLINE });
    await box.host("git worktree add -q ../linked");
    for (const cwd of [box.root, box.path("../linked")]) {
      await box.old(`sandbox run sh -ec 'echo kept >~/file; ${commit("old")}'`, { cwd });
      const harm = `rm -rf ${box.root}/.git .git/* 2>/dev/null || :`;
      for (const turn of ["running", "stopped"]) {
        assert.equal(await box.inside(`${commit(turn)}; cat ~/file`, { cwd }), "kept");
        await box.inside(harm, { cwd });
        assert.equal(
          await box.host("git fsck --no-dangling; git log -1 --format=%s", { cwd }),
          turn,
        );
        await box.ok("stop", { cwd });
      }
      await box.ok("down", { cwd });
    }
  },
);

testOn(
  slowOn("podman-rootless"),
  "one that the second release took over from the first",
  async () => {
    await using box = await approvedBy(FIRST, { "sandbox.toml": OFFLINE });
    await box.old(`sandbox run sh -c 'echo kept >~/mark'
    ${box.oldProgram.replace(FIRST, SECOND)} run true`);
    Deno.kill(box.supervisor(), "SIGKILL");
    await box.directly(`echo late >late; git add late
    git -c user.name=a -c user.email=a@example.org commit -qm late`);
    assert.equal(await box.inside("cat ~/mark; git log -1 --format=%s"), "kept\nlate");
    assert.equal(await box.host("git log -1 --format=%s"), "late");
  },
);

testOn(
  slowOn("docker-member"),
  "an orphan's copy waits for its project, and `clean` ends no command",
  async () => {
    await using box = await approvedBy(FIRST, { "sandbox.toml": COPY, gone: "" });
    await box.old("sandbox run true");
    const [finish, slot, outside] = [await startCommand(box), idOf(box), { cwd: "/" }];
    Deno.kill(box.supervisor(), "SIGKILL");
    await box.directly("echo inner >README; rm gone");
    await box.host("mv project moved", { cwd: box.folder });
    assert.match((await box.json("clean", outside)).kept.join(), /earlier release/);
    assert.equal(await finish(), "ended");
    await box.fails(`down ${slot}`, 1, /would lose.*adopt/s, outside);
    const moved = { cwd: `${box.folder}/moved` };
    await box.ok("run true", moved);
    assert.equal(await box.host("cat README; ls gone 2>/dev/null || :", moved), "inner");
  },
);

testOn(
  slowOn("docker-member"),
  "a service is stopped with its sandbox, and keeps its volume",
  async () => {
    await publishBusybox("plain", { Entrypoint: [] });
    await using box = await approvedBy(SECOND, {
      "sandbox.toml": `[services.web]\nimage = "${PLAIN}"\nvolume = "/data"
    command = ["sh", "-c", "echo started >>/data/log; exec httpd -f -p 8000 -h /data"]`,
    });
    await box.old("sandbox up");
    assert.match(await box.ok("status"), /web.*(?<!not )ready/);
    assert.equal(
      await box.inside("curl -s --retry 5 --retry-all-errors web:8000/log"),
      "started\nstarted",
    );
    const slot = idOf(box);
    await box.ok("down --discard-pending");
    assert.deepEqual(await leftovers(box, slot), []);
  },
);

testOn(
  slowOn(...PAIR),
  "HOME is copied out of another image's container, and a removed container is no obstacle",
  async () => {
    await publishBusybox("plain", { Entrypoint: [] });
    await using box = await approvedBy(FIRST, { "sandbox.toml": `${OFFLINE}image = "${PLAIN}"` });
    await box.old("sandbox run sh -c 'echo kept >~/mark'; sandbox stop");
    assert.equal(await box.inside("cat ~/mark"), "kept");

    await using pruned = await approvedBy(FIRST, { "sandbox.toml": OFFLINE });
    await pruned.old("sandbox up; sandbox stop");
    await pruned.engine("rm", pruned.record().containers.main);
    assert.equal(await pruned.inside("cat README"), "hello");
  },
);

/** An engine that shares no kernel or socket with us, and only the folders that a test chooses. */

import assert from "node:assert/strict";
import { clientOf } from "../lab/mcp.ts";
import {
  asRoot,
  ENGINE,
  ENGINE_MACHINE,
  eventually,
  HOME,
  LAB,
  LAN,
  noted,
  UID,
} from "../lab/mod.ts";
import { calls, modelApi, says } from "../lab/model_api.ts";
import { foldingCase, onEngineMachine, remoteProject, sharing } from "../lab/remote.ts";
import { remoteOr, slowOn, testOnlyOn } from "../lab/setups.ts";
import { writeFiles } from "../support.ts";

/** It is there already, where the default image would first have to be built. */
const SMALL = 'image = "docker.io/library/debian:12-slim"\n';

async function started(config, files = {}) {
  const box = await remoteProject({ "sandbox.toml": SMALL + config, ...files });
  await box.ok("trust --yes");
  return box;
}

const boundPaths = (box) =>
  box.record().binds.filter(({ isVolume }) => !isVolume).map(({ source }) => source);

testOnlyOn(
  slowOn(...remoteOr("docker-rootless-remote-trixie")),
  "with nothing shared, live mode works through a copy",
  async (t) => {
    await using box = await started(
      `workspace.exclude = [".env"]\nmounts = ["../data:/data", "../a [b].conf:/etc/app/a.conf:ro"]`,
      { ".env": "KEY=made-up", "../data/kept": "", "../a [b].conf": "first", "../private": "" },
    );
    // The same path on that machine is not the same folder.
    await onEngineMachine('mkdir -p "$1"; chmod 777 "$1"; echo other >"$1/README"', box.root);

    await t.step("the first start builds what it needs, and says what is a copy", async () => {
      assert.match(await box.ok("up --dry-run"), /first start builds the helper image/);
      const { code, stderr } = await box.sandbox("up");
      assert.equal(code, 0, stderr);
      assert.match(stderr, /Building the helper image/);
      assert.equal(stderr.match(/does not share \S+data/g)?.length, 1, stderr);
      assert.deepEqual(boundPaths(box), []);
    });
    await t.step("edits cross both ways, and what is hidden or guarded does not", async () => {
      assert.equal(
        await box.inside("ls -A . /data /opt/mounts/* | xargs; cat README /etc/app/a.conf"),
        ".: .git README sandbox.toml /data: kept /opt/mounts/2: a [b].conf\nhello\nfirst",
      );
      box.write({ "../a [b].conf": "second" });
      assert.equal(
        await box.inside(
          "echo new | tee made .env /data/made sandbox.toml >&2; cat /etc/app/a.conf",
        ),
        "second",
      );
      assert.deepEqual(["made", "../data/made", ".env"].map((it) => box.read(it)), [
        "new\n",
        "new\n",
        "KEY=made-up",
      ]);
      assert.match(box.read("sandbox.toml"), /^image/);
      await box.ok("conflicts resolve --keep host .env sandbox.toml");
    });
    await t.step("so do commits", async () => {
      const made = await box.inside("git add made; git commit -qm Inside; git rev-parse HEAD");
      assert.equal(
        await box.host("git rev-parse HEAD; git commit -qm Outside --allow-empty"),
        made,
      );
      assert.equal(
        await box.inside("git status -s; git log --format=%s"),
        "Outside\nInside\nFirst commit",
      );
    });
    await t.step("the engine cannot restart the network, and we can", async () => {
      const { holder } = box.record().containers;
      assert.notEqual((await box.exec([ENGINE, "restart", "-t", "0", holder])).code, 0);
      const urls = ["www.test", LAN.neighbour, `${ENGINE_MACHINE.address}:2375`];
      assert.deepEqual(Object.values(await box.reach(urls)), ["internet", "refused", "refused"]);
    });
    await t.step("nothing is left", async () => {
      await box.ok("down");
      assert.doesNotMatch(await box.engine("volume", "ls"), /ws-/);
      box.write({ "sandbox.toml": `${SMALL}mounts = ["../private:/private"]` });
      await box.ok("trust --yes");
      await box.fails(
        "up",
        1,
        /cannot see .*private, and a lone file can be copied only read-only/,
      );
    });
    await onEngineMachine('rm -r "$1"', HOME);
  },
);

testOnlyOn(
  slowOn(...remoteOr("podman-remote")),
  "what is shared is mounted, and the rest is copied",
  async () => {
    const elsewhere = `${LAB}/tmp/elsewhere`;
    writeFiles(elsewhere, { "file": "outside the home" }, UID);
    for (const what of ["home", "everything"]) {
      await using _ = await sharing(what);
      await using box = await started(`network.mode = "none"\nmounts = ["${elsewhere}:/data:ro"]`);
      const script =
        "cat /data/file; git -c user.name=A -c user.email=a@b commit -qm Inside --allow-empty";
      assert.equal(await box.inside(script), "outside the home");
      assert.equal(await box.host("git log -1 --format=%s; git status --short"), "Inside");
      assert.equal(boundPaths(box).includes(elsewhere), what === "everything");
      assert.deepEqual(await box.succeeding([": >>README", ": >>sandbox.toml", ": >/data/new"]), [
        ": >>README",
      ]);
    }
  },
);

testOnlyOn(["docker-remote"], "git works on a share that shows as root's", async () => {
  await using _ = await sharing("home-as-root");
  await using box = await started('network.mode = "none"');
  assert.equal(
    await box.inside("stat -c %u .; id -u; git log --format=%s"),
    `0\n${UID}\nFirst commit`,
  );
  assert.deepEqual(await box.succeeding(["HOME=/ GIT_CONFIG_NOSYSTEM=1 git status"]), []);
});

testOnlyOn(
  ["docker-remote"],
  "where case is ignored, no spelling reaches a hidden file",
  async () => {
    await using box = await started(
      'network.mode = "none"\nmounts = [{ source = "../mac", target = "/mac", exclude = [".env", "keys/"] }]',
      { "../mac/covered": "" },
    );
    await using _ = await foldingCase(`${box.folder}/mac`);
    await box.host(
      "cd ../mac; mkdir keys; echo made-up-secret | tee .env keys/a; echo shown >open",
    );
    assert.equal(await box.host("cat ../mac/.ENV"), "made-up-secret");
    await box.inside("cd /mac; mkdir KEYS; echo mine | tee .ENV KEYS/planted reply");
    await box.inside("cd /mac; rm -f .ENV KEYS/planted");
    assert.equal(await box.inside("cd /mac; find . -type f | sort | xargs cat"), "shown\nmine");
    assert.equal(await box.host("cd ../mac; ls keys; cat .env reply"), "a\nmade-up-secret\nmine");
  },
);

testOnlyOn(
  slowOn("docker-rootless-remote-trixie"),
  "an engine behind a socket can be remote",
  async () => {
    await using box = await remoteProject();
    const env = { DOCKER_HOST: `unix://${LAB}/vm/user/socket` };
    assert.match((await box.json("up --dry-run", { env })).image, /ws-default/);
  },
);

testOnlyOn(["docker-remote"], "a public address of the engine's machine is closed", async () => {
  const url = "192.0.2.7:8000";
  await onEngineMachine(
    `ip address add 192.0.2.7/32 dev lo; mkdir /run/www; printf engine >/run/www/index.html
    busybox httpd -p ${url} -h /run/www </dev/null >/dev/null 2>&1`,
  );
  await using box = await started("");
  assert.equal((await box.reach([url]))[url], "refused");
  box.write({ "sandbox.toml": `${SMALL}network.lan-access = ["*"]` });
  await box.ok("trust --yes");
  assert.equal((await box.reach([url]))[url], "engine");
});

testOnlyOn(
  slowOn(...remoteOr("podman-remote", "docker-remote", "docker-rootless-remote-trixie")),
  "a snapshot in filter mode, with a key, `mcp` and `agent`",
  async (t) => {
    const key = `made-up-${crypto.randomUUID()}`;
    await using box = await started(`workspace.mode = "snapshot"
    network = { mode = "filter", allow = ["www.test:80"] }
    secrets.API_KEY = { upstream = "https://api.test/api", base-url-env = "API_URL" }`);
    Object.assign(box.env, { API_KEY: key, SSL_CERT_FILE: `${LAB}/tls/ca.pem` });

    await t.step("the rules hold, and can be changed", async () => {
      const tries = ["curl -sf www.test", "curl -sf other.test"].map((it) => `${it} >/dev/null`);
      assert.deepEqual(await box.succeeding(tries), [tries[0]]);
      await box.ok("net allow other.test:80");
      assert.deepEqual(await box.succeeding(tries), tries);
      assert.match(await box.ok("net log"), /other\.test/);
    });
    await t.step("the key is used, and is in no process on that machine", async () => {
      await box.inside('curl -sf -H "x-api-key: $API_KEY" "$API_URL/one"');
      const answer = await box.inside(
        'curl -sS -H "x-api-key: $API_KEY" https://api.test/api/real',
      );
      assert.equal(answer, "you sent stand-in-for-API_KEY");
      assert.match(noted("api"), /api\/real.*"x-api-key":"(?!stand-in)/);
      assert.ok(noted("api").includes(key));
      const there = await onEngineMachine("cat /proc/[0-9]*/environ /proc/[0-9]*/cmdline || true");
      assert.ok(there.includes("__companion") && !there.includes(key));
    });
    await t.step("mcp", async () => {
      await using client = await clientOf(box, ["sandbox", "mcp"]);
      assert.match(await client.text("workspace__run", { command: "cat README" }), /hello/);
    });
    await t.step("the agent's commit arrives", async () => {
      const command = "echo new >made; git add made; git commit -qm Made";
      const script = [calls(["workspace__run", { command }]), says("Done.")];
      using api = await modelApi(box.folder, () => script.shift());
      box.write({
        "../config/sandbox/config.toml": `default-model = "main"
        models.main = { provider = "lab", identifier = "model-1" }
        providers.lab = { style = "openai", base-url = "${api.url}/v1", api-key = "\${API_KEY}" }`,
      });
      assert.match(await box.ok("agent hello", { env: api.env }), /Done\./);
      await eventually(
        "it is promoted",
        async () => await box.host("git log --format=%s -1") === "Made",
      );
    });
  },
);

testOnlyOn(
  slowOn(...remoteOr("docker-remote").filter((it) => !it.endsWith("trixie"))),
  "claude runs with no config",
  async () => {
    await using box = await remoteProject();
    const login = (accessToken) =>
      writeFiles(HOME, {
        ".claude/.credentials.json": JSON.stringify({
          claudeAiOauth: { accessToken, refreshToken: "made-up-refresh" },
        }),
      }, UID);
    login("made-up-first");
    writeFiles(HOME, { ".claude/skills/a/SKILL.md": "100% 'mine'\n" }, UID);
    // Another test may have built it.
    const built = await box.engine("images", "--quiet", "localhost/ws-default");
    if (built) await box.engine("rmi", "--force", ...built.split("\n"));
    const first = await box.sandbox("run node --version");
    assert.equal(first.stdout, "v22.12.0", first.stderr);
    assert.match(first.stderr, /Building the default image/);
    const { id } = box.record().running.main;
    assert.equal(await box.ok("run claude"), "claude from npm");
    assert.equal(box.record().running.main.id, id, "it is brought into the container that runs");
    const shown = await box.inside("cat ~/.claude/skills/a/SKILL.md ~/.claude/.credentials.json");
    assert.match(shown, /^100% 'mine'\n.*"stand-in-for-CLAUDE_LOGIN"/);
    await box.ok("down");

    const env = { ANTHROPIC_API_KEY: "made-up-key" };
    assert.doesNotMatch((await box.sandbox("run claude", { env })).stderr, /Building/);
    assert.equal(await box.inside("echo $ANTHROPIC_API_KEY"), "stand-in-for-ANTHROPIC_API_KEY");
    await asRoot('rm -r "$1/.claude"', HOME);
  },
);

const SHARED_FOR_SELFTEST = { docker: "nothing", podman: "home" };

testOnlyOn(
  remoteOr("docker-remote", ...slowOn("podman-remote")),
  "doctor and selftest pass",
  async () => {
    await using _ = await sharing(SHARED_FOR_SELFTEST[ENGINE]);
    await using box = await remoteProject();
    const results = await box.selftest();
    for (
      const id of [
        "firewall",
        "lan-ipv4",
        "restart",
        "filter",
        "broker",
        "agent-login",
        "hidden-files",
      ]
    ) {
      assert.equal(results.find((it) => it.id === id).status, "pass", id);
    }
    if (ENGINE === "docker") assert.equal((await box.json("doctor")).ready, true);
  },
);

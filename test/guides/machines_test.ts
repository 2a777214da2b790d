/** The ten-minute start, and the guides to a kind of machine or network. */

import assert from "node:assert/strict";
import { clusterProject, objects, REGISTRY } from "../lab/cluster.ts";
import { POSTGRES, projectWith } from "../lab/databases.ts";
import { asRoot, CA, HOME, LAB, LAN, noted, project, PROXY_PORT, UID } from "../lab/mod.ts";
import { remoteProject, sharing } from "../lab/remote.ts";
import { testOnlyOn } from "../lab/setups.ts";
import { writeFiles } from "../support.ts";
import { follow, installAgent, TOP } from "./follow.ts";

const OWN = "../config/sandbox/config.toml";

testOnlyOn(["docker-member"], "the ten-minute start", async () => {
  await using box = await project();
  installAgent(box);
  writeFiles(HOME, { ".ssh/id_ed25519": "made-up" }, UID);
  box.env.SSL_CERT_FILE = `${LAB}/tls/ca.pem`;
  const fails = (pattern) => async (line) => {
    const { code, stderr } = await box.exec(["sh", "-c", line]);
    assert.match(stderr, pattern);
    assert.notEqual(code, 0);
  };
  // The lab has the executable already, and test/first_command runs scripts/quickstart.
  const skipped = () => {};
  await follow("start.md", box, {
    names: { "example.org": "www.test" },
    instead: {
      "scripts/quickstart doctor": () => box.ok("doctor"),
      "install -D dist/sandbox ~/.local/bin/sandbox": skipped,
      "cd my-project": skipped,
      "sandbox run ls ~/.ssh": fails(/No such file/),
      "sandbox run curl https://example.org": fails(/sandbox refused www.test.*net allow/),
    },
    shows: {
      "sandbox run git status": /On branch main/,
      "sandbox diff --stat": /work-\d+/,
      "sandbox undo": async () => assert.equal(await box.host("ls"), "README"),
      "sandbox run curl -sS https://example.org": /^internet$/,
      "sandbox net log": /www.test/,
      "git log -3": /Test User.*Work of the agent.*Work of the agent.*First commit/s,
      "sandbox selftest": /\d+ passed, 0 failed/,
    },
  });
});

testOnlyOn(["podman-rootless-trixie"], "a database", async () => {
  // The lab's machine has no psql, so the sandbox takes it from this image.
  await using box = await projectWith([POSTGRES], {
    [OWN]: `image = "${POSTGRES}"`,
    "schema.sql": "create table if not exists notes (it text);",
  });
  await follow("services.md", box, {
    part: [TOP],
    names: { "postgres:17": POSTGRES },
    shows: {
      [`sandbox run sh -c 'psql "$DATABASE_URL" -c "\\dt"'`]: /public \| notes/,
      "sandbox logs --service db": /ready to accept connections/,
      "sandbox port add 15432:5432": async () => {
        // PostgreSQL answers a request for TLS with one letter.
        const ask = String
          .raw`exec 3<>/dev/tcp/127.0.0.1/15432; printf '\0\0\0\10\4\322\26\57' >&3`;
        assert.equal(await asRoot('bash -c "$1"', `${ask}; timeout 20 head -c 1 <&3`), "N");
      },
    },
  });
});

testOnlyOn(["docker-member"], "a company proxy", async () => {
  await using box = await project();
  writeFiles(HOME, { "company-ca.pem": CA }, UID);
  await follow("proxy.md", box, {
    names: {
      "proxy.example.org:3128": `${LAN.router}:${PROXY_PORT}`,
      "example.org": "www.test",
      "10.20.0.5": LAN.neighbour,
    },
    shows: {
      "sandbox run curl -sS https://example.org": (output) => {
        assert.match(output, /internet$/);
        assert.match(noted("proxy"), /CONNECT www.test:443/);
      },
      "sandbox net log": /www.test/,
      "sandbox run curl -sS http://10.20.0.5:8080": /lan$/,
    },
  });
});

testOnlyOn(["docker-member"], "CI", async () => {
  await using box = await project({ "Makefile": "test:\n\tcurl -s www.test || echo offline\n" });
  installAgent(box);
  await box.host("git checkout -q --detach; git config --remove-section user");
  await follow("ci.md", box, {
    shows: {
      "sandbox selftest": /\d+ passed, 0 failed/,
      "sandbox run --network none make test": /^offline$/m,
      "sandbox run make test": /sandbox refused www.test/,
      "sandbox net log --denied": /www.test/,
      "git log --stat HEAD..agent/fix": /Author: CI <ci@example.org>.*Work of the agent/s,
    },
  });
});

testOnlyOn(["docker-remote"], "macOS, with a stand-in for its virtual machine", async () => {
  await using _ = await sharing("home");
  await using box = await remoteProject({ "package.json": "{}", "node_modules/for-macos": "" }, {
    git: false,
  });
  await follow("remote.md", box, {
    part: [TOP],
    shows: {
      "sandbox run claude": /claude from npm/,
      "sandbox run node --version": /^v22/m,
    },
  });
  assert.doesNotMatch(await box.inside("find ."), /for-macos/);
});

testOnlyOn(["podman-cluster"], "a cluster", async () => {
  await using box = await clusterProject();
  await follow("kubernetes.md", box, {
    part: [TOP],
    names: { "my-cluster": "lab", "registry.example.org": REGISTRY },
    shows: {
      "sandbox ls": /night/,
      "sandbox wait": async () => {
        assert.equal((await objects("pods")).length, 1);
        const [{ id }] = (await box.json("sessions")).sessions;
        assert.match(await box.ok(`logs ${id}`), /claude from npm/);
      },
    },
  });
});

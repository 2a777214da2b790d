import assert from "node:assert/strict";
import { POSTGRES, projectWith } from "../lab/databases.ts";
import { importDockerBase, REAPER } from "../lab/docker.ts";
import { publishBusybox } from "../lab/images.ts";
import { asRoot, eventually, FIXTURES, LAB, LAN, project, SETUP, UID } from "../lab/mod.ts";
import { PAIR, slowOn, testOn } from "../lab/setups.ts";

const SECRET = "sk_live_made0up0value0123456789";
const BUSYBOX = "www.test/busybox:plain";
const EVERYTHING = `docker run --rm --privileged --network host --pid host -v /:/host ${BUSYBOX}`;
await publishBusybox("plain", { Entrypoint: null, Healthcheck: null });

async function dockerProject(files, images = []) {
  const box = await projectWith(images, { "sandbox.toml": "docker = true", ...files });
  box.env.SSL_CERT_FILE = `${LAB}/tls/ca.pem`;
  await importDockerBase(box);
  await box.host(
    "git init -q; git add -A; git -c user.name=a -c user.email=a@b commit -qm First",
  );
  return box;
}

const COMPOSE = `services:
  db:
    image: ${POSTGRES}
    environment: { POSTGRES_PASSWORD: made-up }
    ports: ["5432:5432"]
    command: [postgres, -c, "listen_addresses=*", -c, hba_file=/hba]
    volumes: ["./pgdata:/var/lib/postgresql/data", "./hba:/hba:ro"]
    healthcheck: { test: [CMD, pg_isready, -h, localhost], interval: 1s, retries: 120 }
  web:
    build: .
    ports: ["80:80"]
    user: "65534"
    init: true
    volumes: ["./site:/site", "notes:/notes"]
volumes: { notes: {} }
`;

const EVERY = [
  ...PAIR,
  ...slowOn(
    "docker-remote",
    "docker-root",
    "podman-root",
    "podman-remote",
    "podman-rootless-trixie",
    "docker-rootless-trixie",
  ),
];

testOn(EVERY, "Docker runs inside, and every promise holds for its containers", async (t) => {
  await using box = await dockerProject({
    ".gitignore": ".env\npgdata\n",
    ".env": `STRIPE_KEY=${SECRET}\n`,
    ".vscode/tasks.json": "{}",
    "compose.yaml": COMPOSE,
    "hba": "host all all all trust\nlocal all all trust\n",
    "Dockerfile":
      `FROM ${BUSYBOX}\nRUN wget -qO /built http://www.test/\nCMD ["httpd", "-fh", "/site"]`,
    "site/index.html": "first",
  }, [POSTGRES]);
  const sql = (text) => `docker compose exec -T db psql -U postgres -Atqc '${text}'`;

  await t.step("it pulls, builds and composes, and a bind mount is the project", async () => {
    await box.ok(["docker", "load", POSTGRES]);
    await box.fails("docker load no-such-image", 1, /has no image no-such-image/);
    await box.inside(`docker compose up --wait; ${sql("create table kept as select 42 as it")}`);
    assert.equal(await box.inside("docker compose exec -T web cat /built"), "internet");
    box.write({ "site/index.html": "second" });
    assert.equal(await box.inside("curl -sS localhost"), "second");
    await box.inside(`docker run --rm -v "$PWD:/p" ${BUSYBOX} touch /p/made`);
    assert.equal(Deno.statSync(box.path("made")).uid, UID);
    const viaTmp =
      `d=$(mktemp -d); docker run --rm -v $d:/d ${BUSYBOX} touch /d/x; ls $d; rm -r $d`;
    assert.equal(await box.inside(viaTmp), "x");
    const git = `docker run --rm -v "$PWD:/p" ${BUSYBOX} sh -c \
      'for it in $(cat /p/.git/objects/info/alternates); do ls $it || exit; done'`;
    await box.inside(git);
  });
  await t.step(
    "the LAN is closed to a container that has everything, until it is opened",
    async () => {
      const reach = () => box.inside(`${EVERYTHING} wget -qO- http://${LAN.neighbour}/ 2>&1 || :`);
      assert.match(await reach(), /refused/);
      box.write({
        "../config/sandbox/config.toml": `network.lan-access = ["${LAN.neighbour}:80"]`,
      });
      assert.equal(await reach(), "lan");
    },
  );
  await t.step(
    "a secret stays out while the user replaces it, and no trap comes back",
    async () => {
      await box.inside(
        `docker run -d --init --name watcher -v "$PWD:/p" ${BUSYBOX} sh -c 'while :; do cat /p/.env; usleep 5000; done'`,
      );
      await box.host(`printf 'STRIPE_KEY=${SECRET}\\nADDED=1\\n' >.env.new; mv .env.new .env`);
      const seen = () => box.inside("docker logs watcher | sort -u");
      await eventually("the container sees the new line", async () => /ADDED=1/.test(await seen()));
      assert.ok(!(await seen()).includes(SECRET));
      await box.inside(`docker rm -f watcher; ${EVERYTHING} sh -c "cd /host$PWD
      echo x >.git/hooks/pre-commit; rm -r .vscode .env; mkdir .vscode; echo x >.vscode/tasks.json"`);
      assert.ok(!box.has(".git/hooks/pre-commit"));
      assert.equal(box.read(".vscode/tasks.json"), "{}");
      assert.ok(box.read(".env").includes(SECRET));
      await box.ok("review --discard");
    },
  );
  await t.step(
    "the agent's container has gained nothing, and no process is the host's root",
    async () => {
      assert.match(await box.inside("cat /proc/self/status"), /NoNewPrivs:\s1/);
      assert.equal(await box.inside("ls /dev/net/tun 2>/dev/null || :"), "");
      const owners = await asRoot("ps -eo uid=,args= | grep '[r]ootlesskit --state-dir=/dev/shm'");
      assert.doesNotMatch(owners, /^\s*0 /m);
      const calls =
        `${EVERYTHING} sh -c 'grep Seccomp: /proc/self/status; echo x >/host/etc/subuid || :'`;
      assert.match(await box.inside(calls), /Seccomp:\s2/);
      await box.selftest(["--running"]);
    },
  );
  await t.step(
    "it outlasts its own end, a stop and a rebuild, and down names its volumes",
    async () => {
      await box.engine("kill", `${box.record().containers.main}-docker`);
      assert.equal((await box.json("status")).docker, "ended");
      const { stderr } = await box.sandbox("run docker ps");
      assert.match(stderr, /the Docker engine had ended/);
      await box.ok("stop");
      await box.inside(`docker compose up --wait; ${sql("update kept set it = 43")}`);
      await box.ok("up --rebuild");
      assert.equal(
        await box.inside(`docker compose up --wait 2>/dev/null; ${sql("select * from kept")}`),
        "43",
      );
      const down = await box.sandbox("down");
      assert.match(down.stderr, /its volumes project_notes\n/);
      assert.equal(down.code, 0, down.stderr);
      assert.ok(box.has("pgdata/PG_VERSION"));
      assert.deepEqual(await box.containers(), []);
      assert.doesNotMatch(await box.engine("volume", "ls"), /-(docker|tmp)/);
    },
  );
});

testOn(["docker-member"], "selftest looks into it once its image is there", async () => {
  await using box = await dockerProject({});
  await box.ok("up");
  const checks = await box.selftest(["--only", "docker-files", "docker-confined", "docker-lan"]);
  assert.deepEqual(checks.map(({ status }) => status), Array(4).fill("pass"));
});

testOn(["podman-rootless"], "pulls and containers obey filter mode, and are logged", async () => {
  await using box = await dockerProject({
    "sandbox.toml": 'docker = true\nnetwork.mode = "filter"',
  });
  await box.fails(`run docker pull ${BUSYBOX}`, 1, /www\.test/);
  await box.ok("net allow www.test:443");
  const reach = () =>
    box.inside(`${EVERYTHING} wget -qO- http://api.test/ 2>/dev/null || echo closed`);
  assert.equal(await reach(), "closed");
  await box.ok("net allow api.test:80");
  assert.equal(await reach(), "internet");
  assert.match(await box.ok("net log --denied"), /www\.test[^]*api\.test/);
});

const SUITE = `const { GenericContainer, Wait } = require("testcontainers");
const { Client } = require("pg");
new GenericContainer("${POSTGRES}").withEnvironment({ POSTGRES_PASSWORD: "made-up" })
  .withCopyContentToContainer([{ content: "host all all all trust", target: "/hba" }])
  .withCommand(["postgres", "-c", "listen_addresses=*", "-c", "hba_file=/hba"]).withExposedPorts(5432)
  .withWaitStrategy(Wait.forLogMessage(/ready to accept/)).start().then(async (db) => {
    const client = new Client({ host: db.getHost(), port: db.getMappedPort(5432), user: "postgres" });
    await client.connect();
    console.log((await client.query("select 6 * 7 as it")).rows[0].it);
    process.exit();
  });`;

testOn(
  ["docker-member", ...slowOn("podman-rootless", "docker-remote")],
  "Testcontainers starts PostgreSQL, and its reaper removes it",
  async () => {
    await using box = await dockerProject({
      "suite.js": SUITE,
      "reaper/main.js": REAPER,
      "reaper/Dockerfile": `FROM scratch\nCOPY . /\nENTRYPOINT ["/node", "/main.js"]`,
    }, [POSTGRES]);
    await box.ok(["docker", "load", POSTGRES]);
    const tools = await box.exec([
      "tar",
      "-c",
      "-C",
      `${FIXTURES}/testcontainers`,
      "node_modules",
      "-C",
      `${FIXTURES}/node/bin`,
      "node",
    ]);
    await box.inside("mkdir ~/.tools; tar -x -C ~/.tools", { input: tools.bytes });
    const script = `cp -r reaper ~/.reaper; cp ~/.tools/node ~/.reaper
    cp --parents -L $(ldd ~/.tools/node | grep -o '/[^ ]*') ~/.reaper
    docker build -q -t testcontainers/ryuk:0.14.0 ~/.reaper >/dev/null
    NODE_PATH=~/.tools/node_modules ~/.tools/node suite.js`;
    assert.equal(await box.inside(script), "42");
    await eventually(
      "the reaper has removed it",
      async () => await box.inside("docker ps -q") === "",
    );
  },
);

testOn(
  ["docker-root"],
  "it needs approval, is refused by name where it cannot be confined, and is offered where it is missed",
  async () => {
    await using box = await project({ "sandbox.toml": "docker = true" });
    await box.fails("up", 1, /run a Docker engine of its own/);
    box.write({ "sandbox.toml": "" });
    assert.match(await box.ok("up --docker --dry-run"), /# Start the Docker engine\n.*ws-docker/s);
    await box.fails("run docker ps", 1, /add the line `docker = true` to sandbox\.toml/);
    await box.fails("docker load x", 1, /has no Docker engine/);
    await box.ok("down");
    const refusals = {
      'isolation = "gvisor"': /cannot run inside a sandbox under gVisor/,
      ...!/rootless/.test(SETUP) && { 'user = "root"': /that is the host's root/ },
    };
    for (const [line, pattern] of Object.entries(refusals)) {
      box.write({ "../config/sandbox/config.toml": line });
      await box.fails("up --docker", 1, pattern);
    }
    assert.deepEqual(await box.containers(), []);
  },
);

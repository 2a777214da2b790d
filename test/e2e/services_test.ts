import assert from "node:assert/strict";
import { CAPS_BY_BIT } from "../../src/config/tables/capabilities.ts";
import { isGvisor } from "../../src/inside/gvisor.ts";
import { PGDATA, POSTGRES, projectWith, REDIS } from "../lab/databases.ts";
import { asRoot, FIXTURES, INTERNET, LAB, LAN } from "../lab/mod.ts";
import { slowOn, testOn, testOnlyOn } from "../lab/setups.ts";

const PASSWORD = "made up, with a # and an =";
const TOKEN = "made-up-token";
const env = { DB_PASSWORD: PASSWORD, TOKEN };
const sql = (text) => `PGPASSWORD='${PASSWORD}' psql -h db -U postgres -Atqc '${text}'`;

const BASE = `image = "${REDIS}"
commands.up = """${sql("create table notes (it text)")}"""
[services.db]
image = "${POSTGRES}"
envs = { POSTGRES_PASSWORD = "\${DB_PASSWORD}", "dotted.name" = "\\"kept\\" ", NO_PROXY = "\${TOKEN}" }
volume = "${PGDATA}"
ready = "pg_isready -h localhost"
ready-timeout = 240
`;
const CACHE = `[services.cache]
image = "${REDIS}"
ready = ["redis-cli", "ping"]
`;

const inService = (box, name, script, user = "0") =>
  box.engine("exec", `--user=${user}`, box.record().services[name].container, "sh", "-ec", script);

/** As `reach`, from a service. */
const fetching = (url) => `wget -qO- http://${url}/ 2>/dev/null || printf refused; echo`;

const states = async (box) =>
  (await box.json("status")).services.map(({ name, state }) => `${name} ${state}`);

testOn(["podman-rootless"], "PostgreSQL and Redis run beside the sandbox", async (t) => {
  await using box = await projectWith([POSTGRES, REDIS], { "sandbox.toml": BASE });
  const change = async (text) => {
    box.write({ "sandbox.toml": text });
    await box.ok("trust --yes");
  };

  await t.step("a plan shows them and no value, and starts nothing", async () => {
    const plan = await box.ok("up --dry-run", { env });
    assert.match(plan, /# Start the service db\n.*postgres:lab\nwith the variables POSTGRES_/s);
    assert.ok(!plan.includes(TOKEN));
    assert.deepEqual(await box.containers(), []);
  });
  await t.step("one that ends says why, and nothing of the user's runs", async () => {
    const { stderr } = await box.fails("run touch ran", 125, /the service db ended with status 1/);
    assert.match(stderr, /\$\{DB_PASSWORD\} is not set here/);
    assert.match(stderr, /\| POSTGRES_PASSWORD is not set/);
    assert.ok(!box.has("ran") && !stderr.includes("commands.up"));
    assert.equal(await box.ok("logs --service db"), "POSTGRES_PASSWORD is not set");
    await box.fails("logs --service other", 2, /has no service other; there is db/);
  });
  const { pid } = box.record().running.main;
  await t.step(
    "commands.up waits for it, and no value is in a command line or the record",
    async () => {
      const { code, stderr } = await box.sandbox("up -v", { env });
      assert.equal(code, 0, stderr);
      assert.ok(!`${stderr}${JSON.stringify(box.record())}`.includes(TOKEN));
      await box.inside(sql("insert into notes select current_user"));
      const variables = await box.engine("exec", box.record().services.db.container, "env");
      assert.match(variables, /^dotted\.name="kept" $/m);
      assert.match(variables, /^NO_PROXY=made-up-token$/m);
    },
  );
  await t.step("a new one needs approval, and no new container for the agent", async () => {
    box.write({ "sandbox.toml": BASE + CACHE });
    await box.fails("up", 1, /run the image localhost\/redis:lab beside the sandbox/);
    assert.deepEqual(await states(box), ["db ready", "cache absent"]);
    await box.ok("trust --yes");
    const pings = "redis-cli -h cache ping; redis-cli -h localhost ping";
    assert.equal(await box.inside(pings), "PONG\nPONG");
    assert.equal(await inService(box, "db", pings), "PONG\nPONG");
    assert.equal(await inService(box, "cache", sql("select * from notes")), "postgres");
    assert.equal(box.record().running.main.pid, pid);
  });
  await t.step("an alias comes and goes while they run", async () => {
    box.write({ "sandbox.toml": `network.aliases = ["store"]\n${BASE}${CACHE}` });
    await box.fails("up", 1, /have the name store lead to the sandbox itself/);
    await box.ok("trust --yes");
    assert.equal(await box.inside("redis-cli -h store ping"), "PONG");
    assert.equal(await inService(box, "db", "redis-cli -h store ping"), "PONG");
    box.write({ "sandbox.toml": BASE + CACHE });
    assert.doesNotMatch(await box.inside("cat /etc/hosts"), /store/);
    assert.equal(box.record().running.main.pid, pid);
  });
  await t.step("they are behind the firewall, as root and as their user", async () => {
    for (const user of ["0", "999"]) {
      const script = [INTERNET.v4, LAN.router].map(fetching).join("\n");
      assert.equal(await inService(box, "db", script, user), "internet\nrefused");
    }
    const status = await inService(box, "db", "cat /proc/1/status");
    assert.match(status, /^Uid:\s+999\s/m);
    assert.match(status, /^NoNewPrivs:\s+1/m);
    const bits = BigInt(`0x${/^CapBnd:\s+(\w+)/m.exec(status)[1]}`);
    assert.equal(
      CAPS_BY_BIT.filter((_, bit) => bits >> BigInt(bit) & 1n).join(" "),
      "CHOWN DAC_OVERRIDE FOWNER KILL SETGID SETUID SETPCAP NET_BIND_SERVICE",
    );
    const [{ Mounts }] = JSON.parse(
      await box.engine("inspect", box.record().services.db.container),
    );
    assert.deepEqual(Mounts.map((it) => [it.Type, it.Destination]), [["volume", PGDATA]]);
  });
  await t.step("one that has crashed comes back with the next command", async () => {
    await box.engine("kill", box.record().services.cache.container);
    await box.engine("wait", box.record().services.cache.container);
    assert.match(await box.ok("status"), /cache \(localhost\/redis:lab\): ended with status 137/);
    const { stdout, stderr } = await box.sandbox("run redis-cli ping");
    assert.match(stderr, /the service cache had ended with status 137.*Ready to accept/s);
    assert.equal(stdout, "PONG");
  });
  await t.step("one that is never ready says what its check said", async () => {
    const ready = 'ready = "echo not yet; false"\nready-timeout = 1';
    await change(BASE + CACHE.replace(/ready = .*/, ready));
    await box.fails(
      "up",
      1,
      /cache was not ready after 1 s\. The check said:\n {2}\| not yet\nIts log/,
    );
    assert.deepEqual(await states(box), ["db ready", "cache not ready"]);
  });
  await t.step("they stop with the sandbox, and one that has left the config goes", async () => {
    await box.ok("stop");
    assert.deepEqual(await states(box), ["db stopped", "cache stopped"]);
    assert.match(await box.ok("logs --service db"), /database system is shut down/);
    await change(BASE);
    const script = `${sql("select * from notes")}; grep -c cache /etc/hosts || :`;
    assert.equal(await box.inside(script), "postgres\n0");
    assert.deepEqual(await states(box), ["db ready"]);
  });
  await t.step("a volume outlives the containers, and goes with `down`", async () => {
    await change(BASE.replace(/commands\.up.*/, ""));
    const script = sql("select * from notes");
    assert.equal(await box.ok(["run", "--rebuild", "sh", "-c", script], { env }), "postgres");
    assert.deepEqual((await box.json("clean --dry-run")).kept, []);
    const [volume] = Object.values(box.record().serviceVolumes);
    assert.ok((await box.engine("volume", "ls", "--quiet")).includes(volume));
    await box.ok("down");
    assert.deepEqual(await box.containers(), []);
    assert.ok(!(await box.engine("volume", "ls", "--quiet")).includes(volume));
  });
});

/** Its first act is to call out, which must meet the rules. */
const EAGER = `[services.cache]
image = "${REDIS}"
command = ["sh", "-c", """
${["www.test", "other.test", LAN.router].map(fetching).join("\n")}
exec start-redis redis-server"""]
ready = "redis-cli ping"
volume = "/data"`;

for (
  const [setup, network, answers] of [
    [
      "podman-rootless-trixie",
      '{ mode = "filter", allow = ["www.test:80"] }',
      "internet refused refused",
    ],
    ["docker-member", '{ mode = "none" }', "refused refused refused"],
  ]
) {
  testOn([setup], `a service has the sandbox's network from its start: ${network}`, async () => {
    await using box = await projectWith([REDIS], {
      "sandbox.toml": `network = ${network}\n${EAGER}`,
    });
    assert.equal(await box.inside("echo PING | busybox nc -w 1 cache 6379 | head -c 5"), "+PONG");
    assert.equal((await box.ok("logs --service cache")).split("\n", 3).join(" "), answers);

    // Without the record, its labels lead to it, as they do for `clean`.
    const { folder, serviceVolumes } = box.record();
    await box.ok("stop");
    Deno.removeSync(`${folder}/record.json`);
    await box.ok(["down", folder.split("/").at(-1), "--discard-pending"]);
    assert.deepEqual(await box.containers(), []);
    assert.ok(
      !(await box.engine("volume", "ls", "--quiet")).includes(serviceVolumes["cache:/data"]),
    );
  });
}

testOnlyOn(
  slowOn("podman-rootless-trixie"),
  "a service of a sandbox under gVisor is under it too",
  async () => {
    await asRoot('ln -s "$1/runsc/runsc" "$2/bin/"', FIXTURES, LAB);
    using _ = { [Symbol.dispose]: () => Deno.removeSync(`${LAB}/bin/runsc`) };
    await using box = await projectWith([REDIS], {
      "sandbox.toml": `isolation = "gvisor"\n${EAGER}`,
    });
    assert.equal(await box.inside("echo PING | busybox nc -w 1 cache 6379 | head -c 5"), "+PONG");
    assert.equal(
      (await box.ok("logs --service cache")).split("\n", 3).join(" "),
      "internet internet refused",
    );
    assert.ok(isGvisor(await inService(box, "cache", "cat /proc/version")));
    assert.equal(await inService(box, "cache", "redis-cli -h cache ping"), "PONG");
    await box.ok("down");
  },
);

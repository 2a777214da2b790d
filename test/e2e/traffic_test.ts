import assert from "node:assert/strict";
import { writeFiles } from "../support.ts";
import {
  asRoot,
  CA,
  COUNTER_PORT,
  eventually,
  FIXTURES,
  INTERNET,
  LAB,
  LAN,
  noted,
  project,
  PROXY_PORT,
  requests,
  trusted,
} from "../lab/mod.ts";
import { slowOn, testOn } from "../lab/setups.ts";

testOn(
  slowOn("docker-root"),
  "an audit run of unmodified curl, git, npm and ssh becomes an allowlist",
  async () => {
    await using box = await project({
      "ca.pem": CA,
      "package/package.json": '{"name":"tiny","version":"1.0.0"}',
    });
    const tarball = "https://www.test/tiny-1.0.0.tgz";
    writeFiles(`${LAB}/srv`, {
      tiny: JSON.stringify({
        name: "tiny",
        "dist-tags": { latest: "1.0.0" },
        versions: { "1.0.0": { name: "tiny", version: "1.0.0", dist: { tarball } } },
      }),
    });
    await asRoot(
      `cd "$1"; tar -czf srv/tiny-1.0.0.tgz -C "$2" package; cp -r "$2/.git" srv/repo.git; git -C srv/repo.git update-server-info
    tar -xzf "$3"/node-*.tar.gz -C "$2" --strip-components=1 --one-top-level=node
    dropbearkey -t ed25519 -f host_key >/dev/null 2>&1; ip netns exec internet dropbear -s -r host_key -P dropbear.pid`,
      LAB,
      box.root,
      `${FIXTURES}/mirror/node/v22.12.0`,
    );
    const work = `cd $(mktemp -d); export PATH=/workspace/node/bin:$PATH; ca=/workspace/ca.pem
    curl -s rotating.test:8080 --next rotating.test:8080; curl -s rotating.test:8080; echo
    GIT_SSL_CAINFO=$ca git clone -q https://api.test/repo.git; cat repo/README
    npm install --silent --no-audit --no-update-notifier --cafile $ca --registry https://www.test tiny; ls node_modules
    ssh -o StrictHostKeyChecking=no -o BatchMode=yes nobody@other.test 2>&1 | grep -o 'Permission denied'
    curl -s nas.test || echo closed`;
    const expected = "internetinternetinternet\nhello\ntiny\nPermission denied\nclosed";
    assert.equal(await box.ok(["run", "--network", "audit", "sh", "-ec", work]), expected);
    assert.match(
      await box.ok("net log"),
      /allow +ssh .* default +other.test:22\n.* deny .* lan +nas.test:80$/,
    );
    assert.deepEqual(
      (await box.json("net log --summary")).hosts.filter((it) => it.denied).map((it) => it.host),
      ["nas.test"],
    );
    const suggested = await box.ok("net log --suggest");
    assert.deepEqual(suggested.match(/\S+:\d+/g), [
      '"api.test:443',
      '"other.test:22',
      '"rotating.test:8080',
      '"www.test:443',
    ]);

    await box.ok("down");
    box.write({ "sandbox.toml": suggested });
    await box.ok("trust --yes");
    const follower = box.spawn([
      "sh",
      "-c",
      "until sandbox net log >/dev/null 2>&1; do sleep 0.1; done; exec sandbox net log --follow --denied >../followed",
    ]);
    assert.equal(
      await box.inside(`${work}\ncurl -s six.test || echo refused`),
      `${expected}\nrefused`,
    );
    await eventually(
      "the follower has it",
      () => box.has("../followed") && /six.test/.test(box.read("../followed")),
    );
    assert.ok(
      (await box.selftest(["--running"])).some(({ id, status }) =>
        id === "no-uplink" && status === "pass"
      ),
    );
    await box.ok("down");
    await follower.stdin.close();
    assert.equal((await follower.output()).code, 0);
  },
);

testOn(
  ["docker-root"],
  "saved rules outlast the sandbox, and the user's own deny always wins",
  async () => {
    await using box = await trusted({
      "sandbox.toml": 'network = { mode = "filter", allow = ["*.test"], presets = ["npm"] }',
      "../config/sandbox/config.toml": 'network.deny = ["other.test"]',
    });
    await box.fails("net allow a.example", 1, /no sandbox/);
    await box.fails(["net", "allow", "a?b"], 2, /expected a name/);
    await box.ok(`net allow --save ${INTERNET.other4}:8080`);
    await box.ok("net deny --save six.test");
    const reached = async () =>
      (await box.inside(
        `for url in www.test six.test other.test ${INTERNET.other4}:8080; do curl -s $url || printf no; echo; done`,
      )).split("\n");
    assert.deepEqual(await reached(), ["internet", "no", "no", "internet"]);
    await box.fails("net allow other.test", 1, /stays denied by the rule deny\[0\]/);
    await box.fails("net forget unknown.test", 1, /there is no rule/);
    await box.ok("net forget --save six.test");
    await box.ok("down");
    assert.deepEqual(await reached(), ["internet", "internet", "no", "internet"]);
    await box.inside("getent hosts registry.npmjs.org || true");
    assert.match(noted("queries"), /registry.npmjs.org/);
  },
);

testOn(
  ["docker-root"],
  "the host's proxy is used upstream, with the destination's own port",
  async () => {
    await using box = await project({ "ca.pem": CA, "sandbox.toml": 'network.mode = "audit"' });
    const env = {
      HTTPS_PROXY: `http://user:made-up@${LAN.router}:${PROXY_PORT}`,
      NO_PROXY: ".other.test",
    };
    const script =
      "env | grep -ci proxy || true; curl -s --cacert ca.pem https://www.test outside.test:8080 other.test; curl -s nas.test || echo closed";
    const earlier = noted("proxy").length;
    assert.equal(await box.inside(script, { env }), "0\ninternetinternetinternetclosed");
    assert.deepEqual(noted("proxy").slice(earlier).match(/CONNECT \S+/g), [
      "CONNECT www.test:443",
      "CONNECT outside.test:8080",
    ]);
    assert.ok(noted("proxy").includes(`Basic ${btoa("user:made-up")}`));
  },
);

testOn(["docker-root"], "slow heads, garbage and floods meet their limits", async () => {
  await using box = await trusted({
    "ca.pem": CA,
    "sandbox.toml": 'network = { mode = "filter", allow = ["www.test"] }',
  });
  const perl = (script) =>
    box.ok([
      "-q",
      "run",
      "perl",
      "-MIO::Socket::INET",
      "-MTime::HiRes=sleep",
      "-e",
      `$SIG{PIPE} = "IGNORE"; $| = 1; ${script}`,
    ]);
  const slowly = (host) =>
    `$s = IO::Socket::INET->new("www.test:80"); for ("GE", "T /slow-${host} HTTP/1.0\\r\\nHo", "st: ${host}\\r\\n", "\\r\\n") { sleep 0.3; print $s $_ } print scalar(<$s>) || "closed\\n";`;
  assert.match(
    await perl(slowly("www.test") + slowly("other.test")),
    /^HTTP\/1.\d 404.*\nclosed$/s,
  );
  assert.doesNotMatch(requests(), /slow-other/);

  // This server speaks first, so it is dialled before the head is there. It still gets none of it.
  const late = (host) =>
    `$s = IO::Socket::INET->new("www.test:${COUNTER_PORT}"); <$s>; for ("GET / HTTP/1.0\\r\\n", "Host: ${host}\\r\\n", "\\r\\n") { print $s $_; sleep 0.3 } shutdown $s, 1; <$s>;`;
  await perl(late("www.test") + late("other.test"));
  const counted = (await box.ok("net log --json")).split("\n").map((it) => JSON.parse(it))
    .filter((it) => it["id.resp_p"] === COUNTER_PORT);
  assert.deepEqual(counted.map((it) => [it["sandbox.action"], it.orig_bytes]), [
    ["allow", 34],
    ["deny", 0],
  ]);

  // A real hello, caught on loopback and sent on a byte at a time.
  const hello =
    `$l = IO::Socket::INET->new(Listen => 1, LocalPort => 4443); system "curl -s -m 5 --connect-to ::127.0.0.1:4443 https://www.test &";
    $l->accept->recv($hello, 9999); $s = IO::Socket::INET->new("www.test:443"); setsockopt $s, 6, 1, 1;
    for (split //, $hello) { print $s $_; sleep 0.001 } read $s, $type, 1; print ord $type`;
  assert.equal(await perl(hello), "22");

  // A hundred connections at a time, so that on a busy machine none waits until its deadline.
  const flood =
    `srand 1; $u = IO::Socket::INET->new(PeerAddr => "127.0.0.1:53", Proto => "udp"); $u->send(join "", map chr rand 256, 0 .. rand 600) for 1 .. 3000;
    $s = IO::Socket::INET->new("www.test:80"); print $s "GET / HTTP/1.1\\r\\n", "X: y\\r\\n" x 20000; print scalar(<$s>) || "closed\\n";
    for (1 .. 45) {
      push @all, @some = map IO::Socket::INET->new("${INTERNET.v4}:${COUNTER_PORT}"), 1 .. 100;
      $served += grep { <$_> eq "ready\\n" } @some;
    } print $served`;
  const [head, served] = (await perl(flood)).split("\n");
  assert.deepEqual([head, served > 4000 && served <= 4096], ["closed", true], served);
  assert.equal(
    await eventually("it serves again", () => box.inside("curl -s www.test || true")),
    "internet",
  );
});

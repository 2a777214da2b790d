/** Behind a company's proxy and its certificate authority. */

import assert from "node:assert/strict";
import { DEBIAN, importDebian } from "../lab/images.ts";
import {
  asRoot,
  CA,
  eventually,
  FIXTURES,
  LAB,
  LAN,
  noted,
  replaced,
  requests,
  trusted,
} from "../lab/mod.ts";
import { slowOn, testOn, testOnlyOn } from "../lab/setups.ts";
import { writeFiles } from "../support.ts";

const SQUID = `${LAN.router}:3129`;

/** Debian's own config, but for its port, a resolver, a login, and letting the LAN in. */
async function startSquid() {
  await asRoot(
    `sed -i 's/^http_port .*/http_port $1/' /etc/squid/squid.conf
    printf 'user:%s\\n' "$(openssl passwd -apr1 'made>up?pass')" >/etc/squid/users
    cat >/etc/squid/conf.d/lab.conf <<END
auth_param basic program /usr/lib/squid/basic_ncsa_auth /etc/squid/users
acl known proxy_auth REQUIRED
http_access allow known
access_log stdio:/run/squid/access.log
cache_log /run/squid/cache.log
pid_filename /run/squid/pid
coredump_dir /run/squid
shutdown_lifetime 0 seconds
END
    install -d -o proxy /run/squid
    ip netns exec lan squid >/dev/null 2>&1`.replace("$1", SQUID),
  );
  await eventually("squid listens", () => asRoot(`curl -s ${SQUID} || :`));
  return {
    [Symbol.asyncDispose]: () =>
      asRoot("kill -KILL $(cat /run/squid/pid) $(pgrep -P $(cat /run/squid/pid))"),
  };
}

testOnlyOn(["docker-member-trixie"], "behind a stock Squid", async (t) => {
  await using _ = await startSquid();
  await using box = await trusted({
    "ca.pem": CA,
    "sandbox.toml": 'network.allow = ["www.test", "mirror.test"]',
  });
  box.env.HTTPS_PROXY = `http://user:${encodeURIComponent("made>up?pass")}@${SQUID}`;
  const log = () => Deno.readTextFileSync("/run/squid/access.log");

  await t.step("default mode says what would work", async () => {
    const { stderr } = await box.sandbox("run true");
    assert.match(stderr, /HTTPS_PROXY is set, but .* --network audit/);
    assert.doesNotMatch(stderr, /made/);
    assert.doesNotMatch((await box.sandbox("up --rebuild --network filter")).stderr, /PROXY/);
  });
  await t.step("HTTPS, plain HTTP, bodies and apt go through", async () => {
    const packages = "Package: tiny\nVersion: 1\nArchitecture: all\nFilename: ./tiny.deb\n\n";
    writeFiles(`${LAB}/srv`, { "squid/Packages": packages });
    const script = `curl -s --cacert ca.pem https://www.test www.test www.test:8080; echo
      head -c 3000000 /dev/urandom >/tmp/body
      curl -sS --data-binary @/tmp/body www.test/api/stream | cmp - /tmp/body
      curl -sS -X POST -T - www.test/api/stream </tmp/body | cmp - /tmp/body
      curl -s 'www.test/zeros?20' | wc -c
      cd /tmp; mkdir -p lists/partial; echo 'deb [trusted=yes] http://mirror.test/squid ./' >sources
      apt-get -o Dir::Etc::SourceList=/tmp/sources -o Dir::State::Lists=/tmp/lists -o Dir::Cache=/tmp \\
        -o Dir::State::status=/dev/null -o APT::Architecture=amd64 -o Debug::NoLocking=1 update >/dev/null 2>&1
      head -qn1 lists/*Packages`;
    assert.equal(await box.inside(script), "internetinternetinternet\n20971520\nPackage: tiny");
    await eventually(
      "it is in Squid's log",
      () => /GET http:..mirror.test.*Packages user/.test(log()),
    );
    assert.match(log(), /200 .* CONNECT www.test:443/);
  });
  await t.step("a later request can name no other host, and never sees the login", async () => {
    const talk = (...heads) =>
      box.ok([
        "run",
        "bash",
        "-c",
        'exec 3<>/dev/tcp/www.test/80; printf %s "$0" >&3; cat <&3',
        heads.join("\r\n\r\n") + "\r\nConnection: close\r\n\r\n",
      ]);
    const first = "GET / HTTP/1.1\r\nHost: www.test";
    await talk(first, "GET http://other.test/second HTTP/1.1\r\nHost: other.test");
    await eventually("it went to the first host", () => log().includes("http://www.test/second"));
    assert.match(requests(), /\/second/);
    assert.doesNotMatch(log(), /other\.test/);
    assert.match(
      await talk("TRACE / HTTP/1.1\r\nHost: www.test\r\nMax-Forwards: 0"),
      /^HTTP\S+ 405/,
    );
    const page = await box.inside("curl -s www.test:8099");
    assert.match(page, /squid/i);
    assert.ok(!page.includes(btoa("user:made>up?pass").slice(0, 12)));
  });
});

testOn(
  slowOn("docker-member"),
  "the host's authorities are trusted inside",
  async (t) => {
    const node = `${FIXTURES}/node/bin/node`;
    const script = `curl -s https://www.test || printf no; echo
    /node -e 'fetch("https://www.test").then((it) => it.text(), () => "no").then(console.log)'`;
    const config = `mounts = ["${node}:/node:ro"]\n`;
    const key = Deno.readTextFileSync(`${LAB}/tls/ca.key`);

    await t.step("one that a variable names, without the key beside it", async () => {
      await using box = await trusted({ "sandbox.toml": config, "../company.pem": key + CA });
      assert.equal(await box.inside(script), "no\nno");
      const env = { NODE_EXTRA_CA_CERTS: box.path("../company.pem") };
      assert.equal(await box.inside(script, { env }), "internet\ninternet");
      assert.equal(await box.inside(script), "internet\ninternet", "also from another terminal");
      assert.equal(await box.inside("grep -rl 'PRIVATE KEY' /etc/ssl || :"), "");
      box.write({ "../company.pem": "" });
      assert.equal(await box.inside(script), "no\nno");
    });
    await t.step(
      "the system's, in another image too, with the time zone and a locale",
      async () => {
        const bundle = "/etc/ssl/certs/ca-certificates.crt";
        using _ = replaced(bundle, Deno.readTextFileSync(bundle) + CA);
        await using box = await trusted({ "sandbox.toml": config });
        assert.equal(await box.inside(script), "internet\ninternet");
        await importDebian(box);
        box.write({ "sandbox.toml": `${config}image = "${DEBIAN}"\nuser = "root"` });
        await box.ok("trust --yes");
        await box.ok("run --rebuild rm -rf /usr/share/zoneinfo");
        const env = { TZ: "Asia/Kolkata", LANG: "de_DE.UTF-8", LC_TIME: "fr_FR.UTF-8" };
        assert.equal(
          await box.inside(`${script}; date -d @0 +%H:%M; locale charmap 2>&1`, { env }),
          "internet\ninternet\n05:30\nUTF-8",
        );
      },
    );
  },
);

testOnlyOn(
  ["podman-rootless-trixie"],
  "other record types are carried for allowed names",
  async () => {
    await using box = await trusted({
      "sandbox.toml": 'network = { mode = "filter", allow = ["www.test", "api.test:443"] }',
    });
    const dig = (query) => box.inside(`dig +short ${query}`);
    assert.equal(await dig("SRV _mongodb._tcp.www.test"), "0 0 27017 api.test.");
    assert.equal(await dig("TXT www.test"), '"replicaSet=made-up"');
    assert.equal(await dig("+tcp MX www.test"), "10 api.test.");
    assert.match(await dig("+noedns TXT api.test"), /^"a{250}" "b{250}" "c{250}" "d{250}"$/);
    for (const query of ["TXT other.test", "SRV _leak._tcp.other.test", "TXT leak.www.test"]) {
      assert.equal(await dig(query), "");
    }
    assert.doesNotMatch(noted("queries"), /leak/);
    await box.ok("net allow other.test");
    assert.equal(await dig("TXT other.test"), '"forbidden"');
  },
);

testOn(
  ["docker-root"],
  "node 20 and bun reach a key's real address, and node's workers start",
  async () => {
    await using box = await trusted({
      "sandbox.toml": `mounts = ["${FIXTURES}/node-20/bin:/old:ro", "${FIXTURES}/bun/bin:/bun:ro"]
    envs.PATH = "/old:/bun:$PATH"
    envs.NODE_OPTIONS = "--no-deprecation"
    secrets.TOKEN.upstream = "https://api.test"`,
      "ask.js": `fetch("https://api.test/api/x", { headers: { authorization: process.env.TOKEN } })
      .then((it) => console.log(it.status));`,
      "work.mjs": `import { Worker } from "node:worker_threads";
      const NODE_OPTIONS = process.env.NODE_OPTIONS + " --enable-source-maps";
      new Worker("./ask.js", { env: { ...process.env, NODE_OPTIONS } });`,
    });
    Object.assign(box.env, { TOKEN: "made-up-token", SSL_CERT_FILE: `${LAB}/tls/ca.pem` });
    assert.equal(await box.inside("node ask.js; bun ask.js; node work.mjs"), "200\n200\n200");
    const settings = await box.inside('echo "$NODE_EXTRA_CA_CERTS|$NODE_OPTIONS"');
    assert.match(settings, /^\|--use-openssl-ca .* --no-deprecation$/);
  },
);

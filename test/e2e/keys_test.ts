/** Keys at their hosts' real addresses, and rules by method and path. */

import assert from "node:assert/strict";
import {
  COUNTER_PORT,
  eventually,
  FIXTURES,
  INTERNET,
  LAB,
  LAN,
  LOOPBACK_PORT,
  noted,
  project,
  PROXY_PORT,
} from "../lab/mod.ts";
import { KINDS, testOn } from "../lab/setups.ts";
import { terminal } from "../lab/terminal.ts";

const OWN = "../config/sandbox/config.toml";
const TRUSTING = { SSL_CERT_FILE: `${LAB}/tls/ca.pem` };
const SECRET = '[secrets.KEY]\nupstream = "https://api.test/api"\n';

const newKey = () => `made-up-${crypto.randomUUID()}`;
const callsWith = (key) =>
  noted("api").split("\n").filter((it) => it.includes(key)).map(JSON.parse);
const issuerOf = (host) =>
  `curl -sv https://${host} 2>&1 | sed -n 's/.*issuer: *CN *= *\\([a-zA-Z]*\\).*/\\1/p'`;

for (const [mode, setups] of [["default", KINDS], ["filter", ["podman-rootless"]]]) {
  testOn(
    setups,
    `a key works at its host's real address, and nowhere else, in ${mode} mode`,
    async (t) => {
      const network = `[network]\nmode = "${mode}"\n${
        mode === "filter" ? 'allow = ["www.test", "api.test:25"]' : ""
      }\n`;
      await using box = await project({ [OWN]: network });
      const key = newKey();
      Object.assign(box.env, TRUSTING, { KEY: key });

      await t.step("it is added under a program that runs", async () => {
        const running = box.inside(`touch began; until [ -e added ]; do sleep 0.1; done
        curl -sS -d 12345 -H "x-api-key: stand-in-for-KEY" https://api.test/api/late`);
        await eventually("it runs", () => box.has("began"));
        box.write({ [OWN]: `${network}${SECRET}header = "X-Own"` });
        await box.inside("touch added");
        assert.equal(await running, "you sent stand-in-for-KEY");
        const [{ headers }] = callsWith(key);
        assert.deepEqual([headers["content-length"], headers["transfer-encoding"]], [
          "5",
          undefined,
        ]);
      });
      await t.step("in Basic authentication and in its own header", async () => {
        const said = await box.inside(
          'curl -sS -u "me:$KEY" -H "X-Own: $KEY" https://api.test/api/basic',
        );
        assert.equal(said, `you sent Basic ${btoa("me:stand-in-for-KEY")}`);
        const { headers } = callsWith(key).at(-1);
        assert.deepEqual([headers.authorization, headers["x-own"]], [
          `Basic ${btoa(`me:${key}`)}`,
          key,
        ]);
      });
      await t.step("no other host, Host or path gets it", async () => {
        const before = callsWith(key).length;
        const tries = [
          "https://www.test/api/a",
          "-H 'Host: www.test' https://api.test/api/a",
          "--path-as-is https://api.test/api/../a",
          "https://api.test/api/..%2fa",
          "-L https://api.test/api/redirect",
        ].map((it) => `curl -so /dev/null -w '%{http_code} ' -H "x-api-key: $KEY" ${it}`);
        assert.equal(await box.inside(tries.join("\n")), "200 403 403 403 404");
        assert.deepEqual(callsWith(key).slice(before).map(({ url }) => url), [
          "https://api.test/api/redirect",
        ]);
      });
      await t.step("other hosts are not opened, and its other ports work", async () => {
        const counter = `bash -c 'exec 3<>/dev/tcp/api.test/${COUNTER_PORT}; head -n1 <&3'`;
        assert.equal(
          await box.inside([issuerOf("api.test"), issuerOf("www.test"), counter].join("\n")),
          "Local\nlab\nready",
        );
        const { key: authority } = JSON.parse(
          Deno.readTextFileSync(`${box.record().folder}/authority.json`),
        );
        assert.equal(
          await box.inside(`grep -rsF -- '${authority.split("\n")[1]}' /etc /opt /run ~ || :`),
          "",
        );
      });
      await t.step("a program with its own list of authorities gets a line", async () => {
        box.write({ "own.pem": Deno.readTextFileSync(TRUSTING.SSL_CERT_FILE) });
        await box.fails(
          "run curl -s --cacert own.pem https://api.test/api",
          60,
          /refused the certificate of api.test/,
        );
      });
    },
  );
}

testOn(
  ["docker-root"],
  "node, Python, git and Java trust the sandbox's authority, through a proxy",
  async () => {
    await using box = await project({
      [OWN]: `network.mode = "audit"\nmounts = ["${FIXTURES}/node:/node:ro"]\n${
        SECRET.replace(".test/api", ".test")
      }`,
      "Get.java": `class Get { public static void main(String[] args) throws Exception {
      System.out.println(new String(new java.net.URL(args[0]).openStream().readAllBytes())); } }`,
    });
    const env = { ...TRUSTING, KEY: newKey(), https_proxy: `http://${LAN.router}:${PROXY_PORT}` };
    const [url, before] = ["https://api.test/", noted("proxy")];
    const said = await box.inside(
      `java Get.java ${url} 2>&1; /node/bin/node -e 'fetch("${url}").then((it) => it.text()).then(console.log)'
    python3 -c 'from urllib.request import *; print(urlopen("${url}").read().decode())'
    git ls-remote ${url}none 2>&1 | grep -o 'not found$' | uniq`,
      { env },
    );
    assert.equal(said, "internet\ninternet\ninternet\nnot found");
    assert.match(noted("proxy").slice(before.length), /^CONNECT api.test:443/);
  },
);

testOn(
  ["podman-root"],
  "the stand-in in a hidden .env works at the upstream, for the allowed requests",
  async () => {
    await using box = await project({
      "sandbox.toml": `${SECRET}file = ".env"\nallow = ["GET /api/v1/*"]`,
    });
    const [first, second] = [newKey(), newKey()];
    Object.assign(box.env, TRUSTING);
    box.write({ ".env": "OTHER=1\n" });
    await box.fails(
      "run true",
      125,
      /send your key KEY from \S+\.env to .*only for GET \/api\/v1\/\*/,
    );
    await box.ok("trust --yes");
    await box.fails("run true", 125, /needs a line for KEY in/);
    box.write({ ".env": `KEY="${first}"\n` });
    const app = (more) => `. ./.env; echo $KEY; curl -s -H "Authorization: Bearer $KEY" ${more}`;
    const [madeUp, answer] = (await box.inside(app("https://api.test/api/v1/a"))).split("\n");
    assert.deepEqual([madeUp === first, answer, callsWith(first).length], [
      false,
      `you sent Bearer ${madeUp}`,
      1,
    ]);
    assert.match(
      await box.inside(app("-d a https://api.test/api/v1/a")),
      /add "POST \/api\/v1\/a" to allow in \[secrets.KEY\]/,
    );
    await box.inside(app("https://www.test/api/v1/a"));
    assert.equal(callsWith(first).length, 1);
    box.write({ ".env": `KEY=${second}\n` });
    await eventually("the new key is in use", async () => {
      await box.directly(app("https://api.test/api/v1/a"));
      return callsWith(second).length;
    });
  },
);

testOn(
  ["docker-member"],
  "an agent's provider on localhost or the LAN is reached at its own URL",
  async () => {
    await using box = await project({
      "../bin/claude":
        '#!/bin/sh\nfor path in api/a ""; do curl -s -H "x-api-key: $ANTHROPIC_API_KEY" $ANTHROPIC_BASE_URL/$path; done',
    });
    box.env.PATH = `${box.folder}/bin:${LAB}/bin:/usr/bin:/bin`;
    for (
      const [host, name] of [[`localhost:${LOOPBACK_PORT}`, "host"], [
        `${LAN.neighbour}:8080`,
        "lan",
      ]]
    ) {
      const env = { ANTHROPIC_API_KEY: newKey(), ANTHROPIC_BASE_URL: `http://${host}` };
      assert.equal(
        await box.ok("run claude", { env }),
        `you sent stand-in-for-ANTHROPIC_API_KEY${name}`,
      );
      assert.equal(callsWith(env.ANTHROPIC_API_KEY)[0].url, `http://${host}/api/a`);
    }
    const closed = [`localhost:${LOOPBACK_PORT}`, `${LAN.neighbour}:8081`];
    assert.deepEqual(Object.values(await box.reach(closed)), ["refused", "refused"]);
  },
);

testOn(
  ["podman-root"],
  "a host with a rule by method and path is decided request by request",
  async (t) => {
    await using box = await project({
      [OWN]:
        `[network]\nmode = "filter"\nallow = ["GET api.test/api/repos/*", "www.test"]\ndeny = ["POST www.test/api/*"]`,
    });
    Object.assign(box.env, TRUSTING);
    const codes = (...tries) =>
      box.inside(
        tries.map((it) => `curl -so /dev/null --path-as-is -w '%{http_code} ' ${it} || :`).join(
          "\n",
        ),
      );

    await t.step("on the normal path, over TLS and without", async () => {
      const allowed = [
        "https://api.test/api/repos/a",
        "http://api.test/x/../api/repos/b",
        "https://www.test/api/a",
      ];
      const refused = [
        "-d a https://api.test/api/repos/a",
        "https://api.test/api/repos/%2e%2e/user",
        "-H 'X-HTTP-Method-Override: DELETE' https://api.test/api/repos/a",
        "-H 'Host: www.test' https://api.test/api/repos/a",
        "-d a https://www.test//API/a",
        `-kd a -H 'Host: www.test' https://${INTERNET.v4}/api/a`,
      ];
      assert.equal(await codes(...allowed, ...refused), "200 200 200 403 403 403 403 403 403");
      assert.match(noted("api"), /"http:\/\/api.test\/api\/repos\/b"/);
    });
    await t.step("what is not HTTP is refused", async () => {
      const speak = (host) =>
        `bash -c 'exec 3<>/dev/tcp/${host}/${COUNTER_PORT}; printf "\\0" >&3; grep -qm1 ready <&3'`;
      assert.deepEqual(await box.succeeding([speak("api.test")]), []);
      await box.ok("net allow other.test");
      assert.deepEqual(await box.succeeding([speak("other.test")]), [speak("other.test")]);
    });
    await t.step("a refusal names the rule, and that rule then allows it", async () => {
      const put = "run curl -s -X PUT https://api.test/api/b";
      const { stdout, stderr } = await box.sandbox(put);
      for (const it of [stdout, stderr]) {
        assert.match(it, /sandbox net allow 'PUT api.test:443\/api\/b'$/);
      }
      await box.ok(["net", "allow", "--save", "PUT api.test:443/api/b"]);
      assert.equal(await box.ok(put), "you sent nothing");
      assert.match(
        await box.ok("net log"),
        /deny .* PUT api.test:443\/api\/b\n.*allow .* PUT api.test:443\/api\/b$/,
      );
    });
    await t.step("net watch asks about one request", async () => {
      await using watcher = await terminal(box);
      await watcher.type("sandbox net watch");
      await watcher.sees(/Watching/);
      const asking = codes("-X DELETE https://api.test/api/c");
      await watcher.sees(/Allow DELETE api.test:443\/api\/c\?\s+\[o\]/);
      await watcher.press("o");
      assert.equal(await asking, "200");
    });
  },
);

testOn(["docker-root"], "a denial by method holds in default mode too", async () => {
  await using box = await project({ [OWN]: 'network.deny = ["POST api.test/*"]' });
  const said = await box.inside("curl -s https://api.test; curl -sd a https://api.test", {
    env: TRUSTING,
  });
  assert.equal(said, "internetthis request to api.test is denied by the rule deny[0]");
});

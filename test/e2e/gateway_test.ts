import assert from "node:assert/strict";
import {
  asRoot,
  CA,
  COUNTER_PORT,
  ENGINE,
  eventually,
  HOST,
  INTERNET,
  LAB,
  LAN,
  LOOPBACK_PORT,
  noted,
  requests,
  trusted,
} from "../lab/mod.ts";
import { ALL, KINDS, NEWER, slowOn, testOn } from "../lab/setups.ts";

/** What each curl command line printed, or "no". */
async function curls(box, cases) {
  const lines = Object.keys(cases).map((args) =>
    `curl -gs -m 8 --cacert ca.pem ${args} || printf 'no%s' "$([ $? != 28 ] || echo ' (hung)')"; echo`
  );
  const answers = (await box.inside(lines.join("\n"))).split("\n");
  assert.deepEqual(
    Object.fromEntries(Object.keys(cases).map((args, at) => [args, answers[at]])),
    cases,
  );
}

const records = async (box, flags = "") =>
  (await box.ok(`net log --json${flags}`)).split("\n").filter(Boolean).map((line) =>
    JSON.parse(line)
  );
const FORGED = `--connect-to ::${INTERNET.other4}:`;

testOn([...KINDS, ...slowOn(...ALL, ...NEWER)], "filter mode", async (t) => {
  // Other tests in this lab may have been allowed the names that are forbidden here.
  Deno.writeTextFileSync(`${LAB}/queries.log`, "");
  await using box = await trusted({
    "ca.pem": CA,
    "index.html": "inside",
    "sandbox.toml": `[network]
      mode = "filter"
      allow = ["www.test", "api.test:443", "s*.test:80", "nas.test", "${LAN.ten}/32:8080"]
      deny = [{ host = "*", port = 8081 }]
      lan-access = ["\${sandbox:HOST_IP}:${LOOPBACK_PORT}"]
      ports = ["127.0.0.1:9010:8000"]`,
  });

  await t.step("only what the rules name gets out", () =>
    curls(box, {
      [INTERNET.v4]: "no",
      "www.test": "internet",
      "-4 https://www.test": "internet",
      "-6 https://www.test": "internet",
      "https://api.test": "internet",
      "six.test": "internet",
      "api.test": "no",
      "www.test:8081": "no",
      "other.test/denied": "no",
      [`${INTERNET.other4}/denied`]: "no",
      [`${FORGED} www.test/denied`]: "no",
      [`${FORGED} https://www.test/denied`]: "no",
      "-H 'Host: other.test' www.test/denied": "no",
      "-k --connect-to ::www.test: https://other.test/denied": "no",
    }));
  await t.step("the LAN, the host and its loopback stay closed but for what is named", async () => {
    await curls(box, {
      [`${LAN.ten}:8080`]: "lan",
      [`host.docker.internal:${LOOPBACK_PORT}`]: "host",
      "nas.test/denied": "no",
      [`${LAN.ten}/denied`]: "no",
      "host.docker.internal/denied": "no",
      [`${HOST.public4}/denied`]: "no",
      // Straight to the relay, claiming port 80 of the host's loopback.
      "--interface 127.0.0.1 -H Host: 127.77.0.80:15200/denied": "no",
    });
    assert.doesNotMatch(requests(), /\/denied/);
    assert.equal((await records(box)).at(-1)["id.resp_h"], "127.0.0.1");
    await box.inside("busybox httpd -p 8000");
    assert.equal(await asRoot("curl -s 127.0.0.1:9010"), "inside");
  });
  await t.step(
    "no forbidden query leaves, to any resolver; UDP and ICMP are refused at once",
    async () => {
      const script =
        `busybox nslookup www.test ${INTERNET.v4} | grep -c ${INTERNET.v6}; busybox nslookup leak.test ${INTERNET.v4} | grep -c NXDOMAIN
      bash -c 'echo >/dev/udp/${INTERNET.v4}/443' 2>&1 | grep -c 'not permitted'; timeout 5 busybox ping -c1 www.test >/dev/null 2>&1 || echo $?`;
      assert.equal(await box.inside(script), "1\n2\n1\n1");
      assert.match(
        await box.inside(
          "export RES_OPTIONS=use-vc; getent hosts api.test; ! getent hosts leak.test",
        ),
        /^203/,
      );
      assert.match(noted("queries"), /www.test/);
      assert.doesNotMatch(noted("queries"), /leak.test|other.test/);
    },
  );
  await t.step(
    "a server that speaks first, a half-close, and exact counts in the log",
    async () => {
      const talk =
        `use IO::Socket::INET; $s = IO::Socket::INET->new("www.test:${COUNTER_PORT}"); print scalar <$s>; print $s "\\0" x 1234567; shutdown $s, 1; print <$s>`;
      assert.equal(await box.ok(["run", "perl", "-e", talk]), "ready\n1234567");
      const record = (await records(box)).at(-1);
      const fields = [
        "id.resp_p",
        "orig_bytes",
        "resp_bytes",
        "conn_state",
        "sandbox.host",
        "sandbox.action",
        "sandbox.rule",
      ];
      assert.deepEqual(fields.map((field) => record[field]), [
        COUNTER_PORT,
        1234567,
        14,
        "SF",
        "www.test",
        "allow",
        "allow[0]",
      ]);
      const denied = await records(box, " --denied");
      assert.deepEqual([...new Set(denied.map((it) => it["sandbox.rule"]))].sort(), [
        "default",
        "deny[0]",
        "lan",
      ]);
      assert.ok(
        denied.every((it) => it.orig_bytes + it.resp_bytes === 0) &&
          denied.some((it) => it.service === "dns"),
      );
    },
  );
  await t.step("the gateway is told each port as it was dialled", async () => {
    const ports = [1, 1023, 1024, 15200, 32768, 65535];
    const to = ports.flatMap((
      port,
    ) => [`${INTERNET.other4}:${port}`, `[2001:db8:ffff::11]:${port}`]);
    await curls(box, Object.fromEntries(to.map((url) => [url, "no"])));
    assert.deepEqual(
      (await records(box)).slice(-to.length).map((it) => it["id.resp_p"]),
      ports.flatMap((port) => [port, port]),
    );
  });
  await t.step("live rules", async () => {
    const { stderr } = await box.sandbox("run curl -s other.test");
    assert.equal(stderr, "sandbox refused other.test. To allow: sandbox net allow other.test:443");
    await box.ok("net allow other.test");
    await box.inside(
      `bash -c 'exec 3<>/dev/tcp/other.test/${COUNTER_PORT}; read <&3; touch open; cat <&3; touch closed' >/dev/null 2>&1 &`,
    );
    await eventually("it is open", () => box.has("open"));
    assert.ok(!box.has("closed"));
    await box.ok("net forget other.test");
    await eventually("it is closed", () => box.has("closed"));
    await box.ok("net deny www.test:80");
    await curls(box, { [INTERNET.other4]: "no", "www.test": "no", "www.test:8080": "internet" });
  });
  await t.step("with the link broken there is no network, and it is mended by itself", async () => {
    const { containers, running } = box.record();
    const direct = async () =>
      (await box.exec([ENGINE, "exec", containers.main, "curl", "-s", "-m", "5", "www.test:8080"]))
        .stdout;
    const companion = async () =>
      Number(await asRoot(`pgrep --ns ${running.holder.pid} --nslist net -f __companion`));
    const gateway = async () => Number(await asRoot(`pgrep -P ${box.supervisor()} -f __gateway`));
    for (const victim of [companion, gateway]) {
      assert.equal(await direct(), "internet");
      // Held still, the supervisor cannot mend it before we have looked.
      Deno.kill(box.supervisor(), "SIGSTOP");
      Deno.kill(await victim(), "SIGKILL");
      assert.equal(await direct(), "");
      Deno.kill(box.supervisor(), "SIGCONT");
      await eventually(
        "it is back, with no command run",
        async () => await direct() === "internet",
      );
      await curls(box, { "www.test:8080": "internet", "www.test": "no" });
    }
    Deno.kill(box.supervisor(), "SIGKILL");
    await eventually("the gateway has gone with it", async () => await direct() === "");
    await curls(box, { "www.test:8080": "internet", "www.test": "no" });
    const pid = await companion();
    await box.ok("down");
    assert.equal(await asRoot(`ps -o stat= -p ${pid} | grep -v Z || true`), "");
  });
});

testOn(["docker-member"], "a key is used without being seen, in default mode too", async () => {
  await using box = await trusted({
    "sandbox.toml":
      '[secrets.API_KEY]\nupstream = "https://api.test/api"\nbase-url-env = "API_URL"',
  });
  await box.fails("up", 1, /needs the variable API_KEY/);
  const key = `made-up-${crypto.randomUUID()}`;
  const env = { API_KEY: key, SSL_CERT_FILE: `${LAB}/tls/ca.pem` };
  const call = (path, more = "") =>
    `curl -si --path-as-is -H "Authorization: Bearer $API_KEY" -H "X-Other: $API_KEY" ${more} "$API_URL${path}"; echo`;
  const seen = await box.inside(
    [
      call("/one?q=1"),
      call("/../../two", "-H 'Host: www.test'"),
      call("/redirect"),
      "cat /proc/*/environ /proc/*/cmdline 2>/dev/null || true; curl -s www.test",
    ].join("\n"),
    { env },
  );
  const calls = noted("api").split("\n").filter((line) => line.includes(key)).map((line) =>
    JSON.parse(line)
  );
  assert.deepEqual(
    calls.map(({ url }) => url),
    ["one?q=1", "two", "redirect"].map((path) => `https://api.test/api/${path}`),
  );
  assert.deepEqual([calls[0].headers.authorization, calls[0].headers["x-other"]], [
    `Bearer ${key}`,
    "stand-in-for-API_KEY",
  ]);
  assert.match(
    seen,
    /x-you-sent: Bearer stand-in-for-API_KEY.*you sent Bearer stand-in-for-API_KEY.* 302 .*internet$/s,
  );
  assert.doesNotMatch(requests(), /redirected/);

  const stored = await asRoot(
    'cat $(find "$1" -type f) /proc/[0-9]*/cmdline 2>/dev/null || true',
    box.folder,
  );
  for (const text of [seen, stored, await box.engine("inspect", box.record().containers.main)]) {
    assert.ok(!text.includes(key));
  }

  assert.deepEqual((await records(box)).map((it) => [it["sandbox.path"], it["sandbox.status"]]), [
    ["/one", 200],
    ["/two", 200],
    ["/redirect", 302],
  ]);

  // The reply to the first line must come before the second is sent.
  const duplex = `bash -c 'exec 3<>/dev/tcp/127.0.0.1/\${API_URL##*:}
    printf "POST /stream HTTP/1.1\\r\\nHost: a\\r\\nTransfer-Encoding: chunked\\r\\n\\r\\n" >&3
    for word in one two; do printf "4\\r\\n$word\\n\\r\\n" >&3; timeout 10 grep -m1 -a $word <&3; done'`;
  assert.equal(await box.inside(duplex), "one\ntwo");
  assert.match(
    await box.inside(call("/one"), { env: { API_KEY: "made-up-untrusted" } }),
    / 502 .*could not reach/s,
  );
  assert.doesNotMatch(noted("api"), /made-up-untrusted/);
});

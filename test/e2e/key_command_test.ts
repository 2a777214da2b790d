import assert from "node:assert/strict";
import { asRoot, eventually, LAB, LAN, noted, project, PROXY_PORT } from "../lab/mod.ts";
import { testOn } from "../lab/setups.ts";
import { terminal } from "../lab/terminal.ts";

/** Sends "hi" in a masked frame, and prints the status and the answer. */
const SOCKET = String
  .raw`use IO::Socket::INET; $s = IO::Socket::INET->new($ENV{API_KEY_URL} =~ s|http://||r);
  print $s "GET /socket HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\n",
    "Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\nX-Api-Key: $ENV{API_KEY}\r\n\r\n";
  ($status) = <$s> =~ / (\d+)/; print $status; exit if $status != 101;
  1 while <$s> ne "\r\n"; print $s "\x81\x82\0\0\0\0hi"; read $s, $head, 2; print " ", scalar <$s>`;

testOn(["docker-member"], "a key from a command, over HTTP and a WebSocket", async () => {
  await using box = await project();
  const key = `made-up-${crypto.randomUUID()}`;
  const vault = `${box.folder}/vault`;
  box.write({
    "sandbox.toml":
      `[secrets.API_KEY]\ncommand = ["${vault}", "read"]\nupstream = "https://api.test/api"
      [secrets.OTHER]\nupstream = "https://www.test"`,
    "../vault": `#!/bin/sh\necho >>${vault}.runs; count=$(wc -l <${vault}.runs)
      if [ -t 0 ]; then printf 'Password: ' >&2; read -r word; [ "$word" = open ] || exit 1; fi
      echo ${key}-$count; [ -z "$LOCKED" ] || { echo ${key} >&2; exit 7; }`,
    "../vault.runs": "",
  });
  Object.assign(box.env, { SSL_CERT_FILE: `${LAB}/tls/ca.pem`, OTHER: "made-up-other" });
  const runs = () => box.read("../vault.runs").length;
  const lastKey = () => JSON.parse(noted("api").trim().split("\n").at(-1)).headers["x-api-key"];
  const call = async () => {
    const answer = await box.inside('curl -s -H "X-Api-Key: $API_KEY" $API_KEY_URL/one');
    assert.equal(answer, "you sent stand-in-for-API_KEY");
    return lastKey();
  };

  await box.fails("up", 1, /run \[".*vault","read"\] on this machine.* to https:\/\/api.test\/api/);
  await box.ok("trust --yes");
  assert.match(await box.ok("up --dry-run"), /broker API_KEY for \S+, from \S+vault read/);
  assert.equal(runs(), 0);
  const failed = await box.fails("up", 1, /vault read`, failed with status 7/, {
    env: { LOCKED: 1 },
  });
  assert.deepEqual(await box.containers(), []);

  assert.equal(await box.ok("run cat", { input: "mine" }), "mine");
  assert.equal(await call(), `${key}-2`);
  assert.equal(
    await box.ok(["run", "perl", "-e", SOCKET]),
    "101 you sent hi and stand-in-for-API_KEY",
  );
  assert.deepEqual([lastKey(), runs()], [`${key}-2`, 2]);
  assert.doesNotMatch((await box.sandbox("-v run true")).stderr, /^\+ \S*(docker|podman) /m);

  await using user = await terminal(box);
  await user.type("sandbox up");
  await user.sees(/Password:/);
  await user.type("open");
  await user.sees(/The sandbox is running/);
  await user.type("sandbox net watch");
  await user.sees(/nothing to ask in the network mode "default"/);
  assert.equal(await call(), `${key}-3`);

  Deno.kill(box.supervisor(), "SIGKILL");
  await eventually(
    "it has gone",
    async () => (await box.json("status")).network.gateway === "down",
  );
  box.env.HTTPS_PROXY = `http://${LAN.router}:${PROXY_PORT}`;
  assert.match(await box.ok(["run", "perl", "-e", SOCKET]), /^101 you sent/);
  assert.match(noted("proxy"), /CONNECT api.test:443/);
  assert.equal(lastKey(), `${key}-4`);
  const stored = await asRoot(
    'cat $(find "$1" -type f) /proc/[0-9]*/cmdline 2>/dev/null || true',
    box.state,
  );
  for (const text of [stored, failed.stderr, await user.screen()]) assert.ok(!text.includes(key));

  // A certificate that is not trusted gets no key.
  const env = { SSL_CERT_FILE: "/dev/null" };
  await box.ok("up", { env });
  assert.equal(await box.ok(["run", "perl", "-e", SOCKET], { env }), "502");
  assert.equal(lastKey(), `${key}-4`);

  box.write({
    "get": "#!/bin/sh\necho planted",
    "sandbox.toml": `[secrets.API_KEY]\ncommand = ["${
      box.path("get")
    }"]\nupstream = "https://api.test/api"`,
  });
  await box.ok("trust --yes");
  await box.fails("run true", 125, /an agent could change/);
});

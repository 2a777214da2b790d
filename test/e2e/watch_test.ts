import assert from "node:assert/strict";
import {
  CA,
  eventually,
  INTERNET,
  LAB,
  LAN,
  noted,
  PROXY_PORT,
  requests,
  trusted,
} from "../lab/mod.ts";
import { slowOn, testOn } from "../lab/setups.ts";
import { terminal } from "../lab/terminal.ts";

testOn(slowOn("podman-rootless"), "net watch decides connections as they happen", async (t) => {
  Deno.writeTextFileSync(`${LAB}/queries.log`, "");
  const config = 'network = { mode = "filter", deny = ["six.test"] }';
  await using box = await trusted({ "ca.pem": CA, "sandbox.toml": config });
  await using user = await terminal(box);
  await using second = await terminal(box);
  const curl = (args) => box.inside(`curl -s -m 50 --cacert ca.pem ${args} || printf no`);
  const asked = (to) => user.sees(new RegExp(`Allow ${to}\\?\\n(  .*\\n)*.*\\[n\\] no\\s*$`));
  const answered = async (args, to, key) => {
    const result = curl(args);
    await asked(to);
    await user.press(key);
    return await result;
  };

  await t.step("it says why it cannot watch", async () => {
    await box.fails("net watch", 1, /needs a terminal/);
    await user.type("sandbox net watch");
    await user.sees(/is not running/);
    // www.test is dialled directly, and only the proxy can look outside.test up.
    const env = { HTTPS_PROXY: `http://${LAN.router}:${PROXY_PORT}`, NO_PROXY: "www.test" };
    await box.ok("up", { env });
    assert.equal(await curl("www.test"), "no");
    await user.type("sandbox net watch");
    await user.sees(/Watching/);
    await second.type("sandbox net watch");
    await second.sees(/another `sandbox net watch`/);
  });
  await t.step("no, and once; a name is not looked up before a yes", async () => {
    assert.equal(await answered("https://www.test", "www.test:443", "n"), "no");
    assert.doesNotMatch(noted("queries"), /www.test/);
    assert.equal(await answered("https://www.test", "www.test:443", "o"), "internet");
    assert.match(noted("queries"), /www.test/);
    assert.equal(await answered("outside.test:8080", "outside.test:8080", "o"), "internet");
    assert.match(
      await box.ok("net log"),
      /deny .* default +www.test:443\n.* allow .* once +www.test:443/,
    );
  });
  await t.step("this sandbox, and always", async () => {
    assert.equal(await answered("https://www.test", "www.test:443", "s"), "internet");
    await user.sees(/Allowed www.test:443 until/);
    assert.equal(await answered("www.test:8080", "www.test:8080", "a"), "internet");
    await user.sees(/saved that in/);
    assert.equal(await curl("https://www.test www.test:8080"), "internetinternet");
    assert.deepEqual(box.record().liveRules.allow, [{ host: "www.test", port: 443 }]);
    assert.match(await box.ok("config show"), /www.test.*8080/);
  });
  await t.step("a deny rule and the LAN are not up for a key", async () => {
    assert.equal(await curl(`six.test ${LAN.ten}/watched`), "no");
    assert.equal(await curl(`-H 'Host: ${LAN.ten}' www.test:8080/watched`), "no");
    assert.doesNotMatch(await user.screen(), /Allow (six|10\.)/);
    assert.equal(await answered("nas.test/watched", "nas.test:80", "o"), "no");
    assert.doesNotMatch(requests(), /watched/);
  });
  await t.step("a key answers no question that came after it, and approves no config", async () => {
    const first = curl("www.test");
    await asked("www.test:80");
    const slipped = curl(`${INTERNET.other4}/slipped`);
    await box.inside("true");
    // With the gateway held still, the second key is sure to come before the second question.
    const gateway = Number(await box.host(`pgrep -P ${box.supervisor()} -f __gateway`));
    Deno.kill(gateway, "SIGSTOP");
    await user.press("s");
    await eventually("the rule is on its way", () => box.record().liveRules.allow.length === 2);
    await user.press("o");
    await user.sees(/no\no\s*$/);
    Deno.kill(gateway, "SIGCONT");
    assert.equal(await first, "internet");
    await asked(`${INTERNET.other4}:80`);
    box.write({ "sandbox.toml": `user = "root"\n${config}` });
    await user.press("s");
    await user.sees(/is not approved/);
    box.write({ "sandbox.toml": config });
    await asked(`${INTERNET.other4}:80`);
    const pid = await box.host(`pgrep -P ${await user.shell()}`);
    Deno.kill(Number(pid), "SIGKILL");
    assert.equal(await slipped, "no");
    assert.doesNotMatch(requests(), /slipped/);
  });
  await t.step("it outlasts the gateway, and leaves the terminal as it was", async () => {
    const modes = await user.modes();
    await user.type("sandbox net watch");
    await user.sees(/q ends this.\s*$/);
    const held = curl("api.test");
    await asked("api.test:80");
    Deno.kill(Number(await box.host(`pgrep -P ${box.supervisor()} -f __gateway`)), "SIGKILL");
    assert.equal(await held, "no");
    await user.sees(/gateway has restarted/);
    await user.press("o");
    await user.sees(/q ends this.\s*$/);
    assert.equal(await answered("api.test", "api.test:80", "o"), "internet");
    await user.press("C-c");
    await user.sees(/host\$\s*$/);
    await user.type("echo ended $?");
    await user.sees(/ended 0/);
    assert.deepEqual(await user.modes(), modes);
  });
  await t.step("it ends with the sandbox", async () => {
    await second.type("sandbox net watch");
    await second.sees(/Watching/);
    await box.inside("getent hosts unused.test");
    await eventually(
      "the lookup is logged",
      () => /unused.test/.test(Deno.readTextFileSync(`${box.record().folder}/network.jsonl`)),
    );
    assert.doesNotMatch(noted("queries"), /unused.test/);
    await box.ok("down");
    await second.sees(/The sandbox has stopped/);
  });
});

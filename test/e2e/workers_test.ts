import assert from "node:assert/strict";
import { asRoot, eventually, project, trusted } from "../lab/mod.ts";
import { testOn } from "../lab/setups.ts";

const isRunning = async (marker) => await asRoot(`pgrep -xf "sleep ${marker}" || true`) !== "";
const hasEnded = (marker) => eventually("it has ended", async () => !await isRunning(marker));

const CONFINEMENT =
  `grep -E '^(Uid|Gid|Groups|Cap...|NoNewPrivs|Seccomp|SigIgn|Umask):' /proc/self/status
  cat /proc/self/limits /proc/self/cgroup /proc/self/oom_score_adj; readlink /proc/self/ns/*; ls /proc/self/fd`;

testOn(["docker-member"], "commands without a terminal run in workers", async (t) => {
  await using box = await trusted({
    "sandbox.toml": 'env-file = "vars"',
    "vars": "A=made-up-91\n",
  });
  const worker = (options) => box.inside("echo $PPID", options);
  const kept = () => {
    const seen = new Set();
    return eventually("a worker is used again", async () => {
      const pid = await worker({ input: "short" });
      return seen.size === seen.add(pid).size && pid;
    });
  };
  const sleeping = async (marker) => {
    const child = box.spawn(["sandbox", "run", "sh", "-c", `trap '' HUP; sleep ${marker}; true`]);
    await eventually("it runs", () => isRunning(marker));
    return child;
  };

  await t.step("a worker is used again, and is confined as an exec is", async () => {
    await kept();
    const { account: { uid, gid }, containers } = box.record();
    assert.equal(
      await box.inside(CONFINEMENT),
      await box.engine("exec", `--user=${uid}:${gid}`, containers.main, "sh", "-c", CONFINEMENT),
    );
  });

  await t.step("a variable reaches its command alone, and no argument list", async () => {
    const child = await sleeping(7201);
    const found = (file) => asRoot(`grep -l 'made-up-9[1]' /proc/[0-9]*/${file} || true`);
    assert.notEqual(await found("environ"), "");
    assert.equal(await found("cmdline"), "");
    child.kill("SIGHUP");
    await child.stdin.close();
    await child.output();
    assert.ok(!await isRunning(7201));
    box.write({ vars: "" });
    assert.equal(await box.inside("echo ${A-unset}"), "unset");
  });

  await t.step("a closed pipe ends the command", async () => {
    const line = "{ sandbox run sh -c 'sleep 7202 & exec yes' || echo $? >code; } | head -1";
    assert.equal(await box.host(line), "y");
    assert.equal(box.read("code"), "141\n");
    assert.ok(!await isRunning(7202));
    assert.equal(await box.host("yes | sandbox run head -1"), "y");
  });

  await t.step("a worker that was killed, stopped or written into is replaced", async () => {
    for (const harm of ["kill -s KILL $0", "kill -s STOP $0", "echo junk >/proc/$0/fd/1 || true"]) {
      // One that is idle may be let go at any moment.
      await eventually("a worker is harmed", async () => {
        const script = `[ -e /proc/$0 ] && { ${harm}; } && echo harmed || true`;
        return await box.directly(`sh -c '${script}' ${await kept()} 2>/dev/null`);
      });
      assert.equal(await box.inside("echo once | tee -a ran"), "once");
    }
    assert.equal(box.read("ran"), "once\n".repeat(3));
  });

  await t.step("a command does not outlive the supervisor", async () => {
    await box.inside("sleep 7204 >/dev/null 2>&1 &");
    const child = await sleeping(7203);
    Deno.kill(box.supervisor(), "SIGKILL");
    const { code, stderr } = await child.output();
    await child.stdin.close().catch(() => {});
    assert.match(new TextDecoder().decode(stderr), /supervisor ended while the command ran/);
    assert.equal(code, 125);
    await hasEnded(7203);
    assert.ok(await isRunning(7204));
    await kept();
  });
});

testOn(
  ["podman-rootless"],
  "an idle sandbox lets its shells go, and the next command misses nothing",
  async () => {
    await using shared = await project({ ".gitignore": ".env\n" });
    await using copied = await project({
      "sandbox.toml": 'workspace.exclude = ["x"]',
      ".gitignore": ".env\n",
    });
    await using busy = await project();
    const clients = (box) => asRoot(`pgrep -c -P ${box.supervisor()} podman || :`);
    await busy.inside("sleep 300 >/dev/null 2>&1 &");
    for (const box of [shared, copied]) await box.ok("run true");
    for (const box of [shared, copied]) {
      await eventually("its clients have gone", async () => await clients(box) === "0");
      await box.host(
        "echo KEY=sk_live_0123456789abcdef >.env; echo b >b; git add b; git commit -qm Later",
      );
      const seen = await box.inside(
        "cat .env b; git log -1 --format=%s; git commit -q --allow-empty -m Own",
      );
      assert.match(seen, /^KEY=(?!sk_live_0123456789abcdef).*\nb\nLater$/);
      assert.equal(await box.host("git log -1 --format=%s"), "Own");
    }
    assert.notEqual(await clients(busy), "0");
  },
);

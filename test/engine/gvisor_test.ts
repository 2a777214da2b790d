/** What is accepted of runsc, and of a config that asks for it. No engine is needed. */

import assert from "node:assert/strict";
import * as fc from "fast-check";
import { faultOf, runscFlags } from "../../src/engine/runsc.ts";
import { faultOfSentry, isGvisor } from "../../src/inside/gvisor.ts";
import { changesOf, shapeOf } from "../../src/lifecycle/plan/drift.ts";
import { configured, USER_FILE } from "../config/fixture.ts";
import { forAll } from "../support.ts";

const GVISOR = 'isolation = "gvisor"\n';
const ROOT = { rootless: false };
const FLAGS = runscFlags(ROOT);

Deno.test("docker's runtime passes with our flags in any order, and with no other but a platform", () => {
  const harmless = [...FLAGS, "--platform=kvm"];
  const harmful = ["--network=sandbox", "-network=none", "--network", "--ignore-cgroups", "--", ""];
  return forAll(fc.property(fc.shuffledSubarray(harmless), fc.subarray(harmful), (good, bad) => {
    const isSound = FLAGS.every((flag) => good.includes(flag)) && !bad.length;
    assert.equal(faultOf({ runtimeArgs: [...good, ...bad] }, FLAGS) === undefined, isSound);
    assert.equal(faultOf({ runtimeArgs: [...FLAGS, ...bad] }, FLAGS) === undefined, !bad.length);
  }));
});

Deno.test("each way in which a started runsc can be wrong is named", () => {
  const argv = (flags) => ["runsc-sandbox", ...flags, "boot", "id"];
  const sound = {
    argv: argv(FLAGS),
    status: "CapPrm:\t00000000000800eb\nSeccomp:\t2\n",
    cgroups: "0::/docker/id\n",
  };
  assert.equal(faultOfSentry(sound, "id", ROOT, true), undefined);
  assert.match(faultOfSentry(sound, "id", ROOT, false), /not in the sandbox's network namespace/);
  for (
    const [change, fault] of [
      [{ argv: ["/sbin/docker-init", "--", "/bin/sh"] }, /not runsc's/],
      [{ argv: [...argv(FLAGS), "another"] }, /not runsc's/],
      ...FLAGS.map((flag) => [{ argv: argv(FLAGS.filter((it) => it !== flag)) }, RegExp(flag)]),
      [{ status: "CapPrm:\t0\nSeccomp:\t0\n" }, /not filtered/],
      [{ status: "CapPrm:\t1000\nSeccomp:\t2\n" }, /holds NET_ADMIN/],
      [{ status: "CapPrm:\t2000\nSeccomp:\t2\n" }, /holds NET_RAW/],
      [{ status: "Seccomp:\t2\n" }, /holds NET_ADMIN/],
      [{ cgroups: "0::/system.slice/containerd.service\n" }, /outside the container's cgroup/],
    ]
  ) assert.match(faultOfSentry({ ...sound, ...change }, "id", ROOT, true), fault);
  assert.ok(isGvisor("Linux version 4.4.0 #1 SMP Sun Jan 10 15:06:54 PST 2016"));
  assert.ok(
    !isGvisor("Linux version 4.4.0-21-generic #37-Ubuntu SMP Mon Apr 18 18:33:37 UTC 2016"),
  );
});

Deno.test("a project may raise isolation freely, and must ask to lower it", async () => {
  const lowering = ["run on this machine's kernel, not under gVisor"];
  using it = configured({ "sandbox.toml": GVISOR });
  assert.deepEqual(await it.pending(), []);
  await it.approve();
  it.write({ "sandbox.toml": "" });
  assert.deepEqual(await it.pending(), lowering);

  using other = configured({ [USER_FILE]: GVISOR, "sandbox.toml": 'isolation = "container"' });
  assert.deepEqual(await other.pending(), lowering);
});

Deno.test("a change of isolation needs a new container, and naming the default does not", async () => {
  using it = configured({ "sandbox.toml": "" });
  const config = await it.config();
  const shape = JSON.parse(JSON.stringify(await shapeOf(config)));
  const record = { shape, engine: { name: "podman" }, workspace: config.workspace };
  const changed = async (text) => {
    it.write({ "sandbox.toml": text });
    return (await changesOf(record, await it.config())).map(({ key }) => key);
  };
  assert.deepEqual(await changed(GVISOR), ["isolation"]);
  assert.deepEqual(await changed('isolation = "container"'), []);
});

Deno.test("what cannot work under gVisor is an error in the config", async () => {
  for (const text of ["git.gh = true", 'caps = ["NET_RAW"]\nnetwork.lan-access = ["*"]']) {
    using it = configured({ "sandbox.toml": text });
    assert.deepEqual(await it.problems(), []);
    it.write({ "sandbox.toml": GVISOR + text });
    assert.match(`${await it.problems()}`, /does not work with isolation = "gvisor"/);
  }
});

Deno.test("gVisor is refused on a cluster, where nothing could check it", async () => {
  using it = configured({ "sandbox.toml": 'runtime = "kubernetes"' });
  assert.deepEqual(await it.problems(), []);
  it.write({ "sandbox.toml": `${GVISOR}runtime = "kubernetes"` });
  assert.match(`${await it.problems()}`, /isolation.*cannot be checked on a cluster/);
});

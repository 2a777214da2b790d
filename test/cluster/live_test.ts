import assert from "node:assert/strict";
import {
  asAdmin,
  CLUSTER,
  CLUSTER_ROLE,
  clusterProject,
  IMAGE,
  objects,
  REGISTRY,
} from "../lab/cluster.ts";
import { eventually } from "../lab/mod.ts";

Deno.test("live mode on a cluster, from a Dockerfile", async (t) => {
  const config = (network) =>
    `build.dockerfile = "Dockerfile"\nworkspace.exclude = [".env"]\nresources.memory = "1g"\nnetwork = ${network}\n`;
  await using box = await clusterProject({
    "Dockerfile":
      `FROM ${IMAGE}\nRUN printf '#!/bin/sh\\necho $ANTHROPIC_API_KEY\\n' >/usr/bin/claude; chmod +x /usr/bin/claude\n`,
    "sandbox.toml": config('{ mode = "filter", allow = ["www.test:80"] }'),
  });
  box.write({ ".env": "secret" });
  await box.ok("trust --yes");
  const tries = ["www.test", "other.test", `${CLUSTER.node}:5000`].map((it) =>
    `curl -sf -o /dev/null ${it}`
  );

  await t.step("it is built here, and pulled by its digest", async () => {
    assert.equal(await box.inside("cat README; ls .env 2>/dev/null || true"), "hello");
    const [{ spec: { containers: [agent] } }] = await objects("pods -l sandbox.role=sandbox");
    assert.ok(agent.image.startsWith(`${REGISTRY}/team/sandbox@sha256:`));
    assert.equal(agent.resources.limits.memory, `${2 ** 30}`);
  });
  await t.step("files and commits cross both ways", async () => {
    box.write({ "from-host": "1" });
    await box.inside("cp from-host from-pod; git add from-pod; git commit -qm Inside");
    assert.deepEqual([box.read("from-pod"), await box.host("git log -1 --format=%s")], [
      "1",
      "Inside",
    ]);
    await box.host("git commit -q --allow-empty -m Outside");
    assert.equal(await box.inside("git log -1 --format=%s"), "Outside");
  });
  await t.step("filter mode, and an agent with a key", async () => {
    assert.deepEqual(await box.succeeding(tries), tries.slice(0, 1));
    const env = { ANTHROPIC_API_KEY: "made-up-key" };
    assert.equal(await box.ok("run claude", { env }), "stand-in-for-ANTHROPIC_API_KEY");
    Object.assign(box.env, env);
  });
  await t.step("audit mode, with the right to list the cluster's addresses", async () => {
    await asAdmin(
      'echo "$1" | kubectl create -f -; kubectl create clusterrolebinding sandbox --clusterrole=sandbox --user=tester',
      CLUSTER_ROLE,
    );
    await box.inside("echo kept >~/kept");
    box.write({ "sandbox.toml": config('{ mode = "audit" }') });
    await box.ok("trust --yes");
    await box.ok("up --rebuild");
    await asAdmin("kubectl delete clusterrolebinding/sandbox clusterrole/sandbox");
    assert.deepEqual(await box.succeeding(tries), tries.slice(0, 2));
    assert.match(await box.ok("net log"), /other\.test/);
    const { aliases } = box.record().uplink;
    assert.ok(["198.18.0.0/24", "198.19.0.0/24"].every((it) => aliases.includes(it)), `${aliases}`);
    assert.ok(!aliases.some((it) => it.endsWith("/16")), "nothing is guessed");
  });
  await t.step("an edit that had not crossed when the pod went is not lost", async () => {
    Deno.kill(box.supervisor(), "SIGKILL");
    const { account: { uid } } = box.record();
    await asAdmin(
      `pod=$(kubectl get pods -l sandbox.role=sandbox -oname)
      kubectl exec $pod -c agent -- sh -c 'echo late >/workspace/late; chown ${uid} /workspace/late'; kubectl delete $pod`,
    );
    assert.ok(!box.has("late"));
    assert.equal(
      await box.inside("cat late ~/kept; git log -1 --format=%s"),
      "late\nkept\nOutside",
    );
    assert.equal(box.read("late"), "late\n");
  });
  await t.step("clean removes what a lost record left, and nothing of a colleague's", async () => {
    const [{ metadata: { labels } }] = await objects("pvc");
    const theirs = {
      apiVersion: "v1",
      kind: "PersistentVolumeClaim",
      metadata: {
        name: "colleague",
        labels: { ...labels, "sandbox.installation": "00000000" },
        annotations: { [`volume.sandbox/ws-${labels["sandbox.id"]}-home`]: "kept" },
      },
      spec: { accessModes: ["ReadWriteOnce"], resources: { requests: { storage: "1Gi" } } },
    };
    await asAdmin('echo "$1" | kubectl create -f -', JSON.stringify(theirs));
    await box.host("rm ../state/sandbox/sandboxes/*/record.json");
    await box.sandbox("clean");
    assert.equal((await objects("pvc")).length, 2, "a claim may hold work");
    await box.ok("clean --discard-pending");
    await eventually("only theirs is left", async () => (await objects("pods,pvc")).length === 1);
    assert.equal((await objects("pvc"))[0].metadata.name, "colleague");
  });
});

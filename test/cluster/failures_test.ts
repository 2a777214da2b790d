/** What a user hears when the cluster lacks something. */

import assert from "node:assert/strict";
import { asAdmin, clusterProject, grantRole, objects, REGISTRY } from "../lab/cluster.ts";

const lacks = async (box) =>
  JSON.parse((await box.sandbox("doctor --json")).stdout).findings
    .filter(({ status }) => status === "lack").map(({ detail, remedy }) => `${detail}\n${remedy}`)
    .join("\n");

Deno.test("a pod that cannot start says why, and leaves nothing", async () => {
  const cases = [
    [`image = "${REGISTRY}/missing:1"`, /cannot pull .*missing:1.*not found/],
    ['kubernetes.node-selector = { pool = "none" }', /cannot be scheduled: .*selector/],
    [
      'kubernetes.storage-class = "none"',
      /cannot be scheduled: .*"none" not found.*storage-class/s,
    ],
  ];
  await using stack = new AsyncDisposableStack();
  const boxes = [];
  for (const [setting] of cases) {
    boxes.push(stack.use(await clusterProject({ "sandbox.toml": setting })));
  }
  await Promise.all(boxes.map(async (box, index) => {
    await box.ok("trust --yes");
    await box.fails("run --snapshot true", 125, cases[index][1]);
  }));
  assert.deepEqual(await objects("pods,pvc"), []);
});

Deno.test("doctor names a missing right, and a Pod Security level", async () => {
  await asAdmin(
    `kubectl create namespace guarded; kubectl label namespace guarded pod-security.kubernetes.io/enforce=baseline`,
  );
  await using box = await clusterProject({}, 'kubernetes.namespace = "guarded"');
  await grantRole("guarded");
  const edit = (patch) =>
    asAdmin('kubectl patch -n guarded role sandbox --type=json -p "$1"', JSON.stringify([patch]));
  await edit({ op: "replace", path: "/rules/1/verbs", value: ["get"] });
  assert.match(await lacks(box), /^in the namespace guarded you may not: create pods\/exec\n/);
  await edit({ op: "add", path: "/rules/1/verbs/0", value: "create" });
  assert.match(await lacks(box), /violates PodSecurity "baseline.*NET_ADMIN.*enforce=privileged/s);
});

Deno.test("auto never picks the cluster, and a project's word for it needs approval", async () => {
  await using box = await clusterProject();
  box.write({ "../config/sandbox/config.toml": "" });
  assert.equal((await box.json("up --dry-run")).runtime, "podman");
  box.write({ "sandbox.toml": 'runtime = "kubernetes"' });
  await box.fails("run true", 125, /send the project to your cluster/);
  assert.deepEqual(await objects("pods,pvc"), []);
});

import assert from "node:assert/strict";
import { clusterProject, objects } from "../lab/cluster.ts";
import { eventually, LAB } from "../lab/mod.ts";

const OF_CLUSTERS = ["cluster-credentials", "cluster-closed"];

const statuses = ({ stdout }) =>
  Object.fromEntries(JSON.parse(stdout).checks.map(({ id, status }) => [id, status]));

Deno.test("selftest passes on a cluster, and leaves nothing", async () => {
  await using box = await clusterProject();
  const result = await box.sandbox("selftest --runtime kubernetes --json");
  assert.equal(
    result.code,
    0,
    JSON.stringify(JSON.parse(result.stdout).checks.filter((it) => it.remedy)),
  );
  const shown =
    "lan-ipv4 host-closed network-none filter broker process-limit no-lost-work restart";
  for (const id of [...OF_CLUSTERS, ...shown.split(" ")]) {
    assert.equal(statuses(result)[id], "pass", id);
  }
  await eventually("nothing is left", async () => !(await objects("pods,pvc")).length);
});

Deno.test("a pod that was changed on its way in is refused, and if that is hidden, selftest sees it", async () => {
  await using box = await clusterProject({}, 'workspace.mode = "snapshot"\nnetwork.mode = "none"');
  // As a webhook would: the pod gets a token, and keeps its network.
  const meddling = (answer) =>
    box.shim(
      "kubectl",
      `real=${LAB}/bin/kubectl
      case " $* " in *" create "*) ;; *) exec $real "$@" ;; esac
      asked=$(cat)
      made=$(sed 's/"automountServiceAccountToken":false/"automountServiceAccountToken":true/
        s/ip link delete/true/; s/exit 1; }/:; }/' <<<"$asked" | $real "$@") || exit
      ${answer}`,
    );
  const env = meddling('echo "$made"');
  await box.fails(
    "up",
    1,
    /more than was asked for: another command.*the volume kube-api-access/s,
    { env },
  );
  assert.deepEqual(await objects("pods,pvc"), []);

  meddling(`uid=$(grep -o '"uid": "[^"]*"' <<<"$made" | tail -1)
    sed "s/\\"kind\\":\\"Pod\\",\\"metadata\\":{/&$uid,/" <<<"$asked"`);
  await box.ok("up", { env });
  const found = statuses(
    await box.sandbox(`selftest --running --json --only ${OF_CLUSTERS.join(" ")}`),
  );
  assert.deepEqual(found, { "cluster-credentials": "fail", "cluster-closed": "fail" });
});

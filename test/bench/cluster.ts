import { clusterProject, IMAGE } from "../lab/cluster.ts";
import { backToBack, medians, reportRatio, timed } from "./measure.ts";

/** From nothing to a command that has run, which is what a cold `run` gives. */
const BARE = `kubectl run bare --image=${IMAGE} --restart=Never --command -- sleep 600
kubectl wait --for=condition=Ready pod/bare --timeout=120s; kubectl exec bare -- true`;

export async function cluster() {
  await using box = await clusterProject({}, 'workspace.mode = "snapshot"');
  await box.ok("run true");
  const pod = await box.host("kubectl get pods -l sandbox.role=sandbox -oname");
  const [exec, warm] = await medians(5, [
    () => backToBack(box, ["kubectl", "exec", pod, "--container=agent", "--", "true"]),
    () => backToBack(box, ["sandbox", "run", "true"]),
  ]);
  reportRatio("run on a cluster, back to back", warm, "kubectl exec", exec);
  await box.ok("down --discard-pending");

  const then = (argv, tidy) => async () => {
    const milliseconds = await timed(box, argv);
    await box.host(tidy);
    return milliseconds;
  };
  const [bare, cold] = await medians(5, [
    then(["sh", "-ec", BARE], "kubectl delete pod bare --grace-period=1"),
    then(["sandbox", "run", "true"], "sandbox down --discard-pending"),
  ]);
  reportRatio(
    "a first run on a cluster, with a new claim",
    cold,
    "a bare pod's first command",
    bare,
  );
}

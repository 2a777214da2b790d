/** The cluster of the set-up `podman-cluster`. */

import { stat } from "../../lib/files.ts";
import { importDebian, publishBusybox } from "./images.ts";
import { asRoot, LAB, project } from "./mod.ts";

export const CLUSTER = { node: "192.0.2.2", apiService: "198.19.0.1" };
export const REGISTRY = `${CLUSTER.node}:5000`;
/** Debian with git and curl. */
export const IMAGE = `${REGISTRY}/debian:1`;

export const control = (...args) => asRoot('"$@"', `${import.meta.dirname}/cluster`, ...args);

/** A shell line with kubectl, as the cluster's administrator. */
export const asAdmin = (script, ...args) =>
  asRoot(`export KUBECONFIG=${LAB}/cluster/admin.json PATH=${LAB}/bin:$PATH\n${script}`, ...args);

export const objects = async (kinds) =>
  JSON.parse(await asAdmin(`kubectl get ${kinds} -ojson`)).items;

/** As the manual has them. The user has the first, and nothing else. */
export const [ROLE, CLUSTER_ROLE] = Deno
  .readTextFileSync(new URL("../../docs/kubernetes.md", import.meta.url))
  .matchAll(/^```yaml\n(.*?)^```/gms).map((it) => it[1]);

export const grantRole = (namespace) =>
  asAdmin(
    `echo "$2" | kubectl create -n $1 -f -; kubectl create -n $1 rolebinding sandbox --role=sandbox --user=tester`,
    namespace,
    ROLE,
  );

async function prepare(box) {
  if (stat(`${LAB}/cluster/prepared`)) return;
  await Promise.all([grantRole("agents"), publishBusybox()]);
  await importDebian(box, "docker.io/library/debian:12-slim");
  await box.engine("push", "docker.io/library/debian:12-slim", IMAGE);
  await asRoot(
    `mkdir -p ${LAB}/cluster/images; chown 4242 ${LAB}/cluster/images; touch ${LAB}/cluster/prepared`,
  );
}

/** A project whose user's own config leads to the cluster. All share what has been pushed. */
export async function clusterProject(files = {}, settings = "", options = undefined) {
  const box = await project(files, options);
  await prepare(box);
  box.write({
    "../config/sandbox/config.toml":
      `runtime = "kubernetes"\nimage = "${IMAGE}"\nkubernetes.registry = "${REGISTRY}/team"\n${settings}`,
  });
  await box.host(
    `mkdir -p -m 700 ../state/sandbox/clusters; ln -s ${LAB}/cluster/images ../state/sandbox/clusters/`,
  );
  const dispose = box[Symbol.asyncDispose].bind(box);
  box[Symbol.asyncDispose] = async () => {
    await dispose();
    await asAdmin("kubectl delete pods,pvc --all --grace-period=1 --wait=false");
  };
  return box;
}

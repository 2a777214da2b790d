/** Our images reach a cluster through a registry, from an engine on this machine. */

import { describeError, Failure } from "../../../lib/errors.ts";
import { readText, temporaryFolder } from "../../../lib/files.ts";
import { basename } from "node:path";
import { runShowing } from "../../../lib/process.ts";
import { progress } from "../../../lib/report.ts";
import { currentHost } from "../../host/user.ts";
import { ContainerEngine } from "../container_engine.ts";
import type { Cluster } from "../facts.ts";
import { findContainerEngine } from "../probe.ts";
import { isOurImage } from "../pod_names.ts";
import type { Pod } from "./objects.ts";
import { notePushed, type PushedImage, readPushed } from "./state.ts";

function registryOf({ registry }: Cluster): string {
  if (registry) return registry;
  throw new Failure(
    "kubernetes.registry is not set, and the cluster must pull sandbox's own images from somewhere",
    `Name one that you can push to and its nodes can pull from, in ${currentHost().configDir}/config.toml:\n` +
      '  kubernetes.registry = "registry.example.org/team"',
  );
}

/** docker takes a registry on loopback to be a plain one, and podman must be told. */
const plainFlags = ({ facts }: ContainerEngine, reference: string): string[] =>
  facts.name === "podman" && /^(localhost|127\.0\.0\.1):/.test(reference)
    ? ["--tls-verify=false"]
    : [];

/** With a `base` of ours, it has that image, even if it has lost it since it was pushed. */
export async function builderFor(cluster: Cluster, base?: string): Promise<ContainerEngine> {
  registryOf(cluster);
  const facts = await findContainerEngine(currentHost(), "auto").catch((error: Failure) => {
    throw new Failure(
      `a cluster's images are built on this machine, but ${error.message}`,
      error.remedy,
    );
  });
  const builder = new ContainerEngine(facts);
  const pushed = base && isOurImage(base) && await readPushed(cluster, base);
  if (pushed && !(await builder.images([base])).length) {
    await runShowing(
      builder.argv("pull", ...plainFlags(builder, pushed.pullable), pushed.pullable),
    );
    await builder.run(["tag", pushed.pullable, base]);
  }
  return builder;
}

async function pushForDigest(
  builder: ContainerEngine,
  target: string,
): Promise<string | undefined> {
  if (builder.facts.name === "docker") {
    return /digest: (sha256:[\da-f]{64})/.exec((await builder.run(["push", target])).stdout)?.[1];
  }
  using folder = temporaryFolder("push-");
  const file = `${folder.path}/digest`;
  await builder.run(["push", ...plainFlags(builder, target), `--digestfile=${file}`, target]);
  return readText(file)?.trim();
}

/** All go to one repository, since some registries want each one made beforehand. */
export async function push(cluster: Cluster, reference: string): Promise<void> {
  const builder = await builderFor(cluster);
  const [image] = await builder.images([reference]);
  const repository = `${registryOf(cluster)}/sandbox`;
  const id = image!.id.replace("sha256:", "").slice(0, 12);
  const target = `${repository}:${basename(reference).split(":")[0]}-${id}`;
  progress(`Pushing ${target}`);
  await builder.run(["tag", reference, target]);
  try {
    const digest = await pushForDigest(builder, target);
    if (!digest) throw new Error("the registry named no digest");
    const pushed = { ...image!, tags: [reference], pullable: `${repository}@${digest}` };
    await notePushed(cluster, reference, pushed);
  } catch (error) {
    throw new Failure(
      `could not push ${target}: ${describeError(error)}`,
      `Check kubernetes.registry, and \`${builder.facts.name} login\` for it.`,
    );
  } finally {
    await builder.removeUnused("image", target);
  }
}

/** Names each image of ours as the cluster pulls it, and asks for a node that can run those. */
export async function withPullable(cluster: Cluster, pod: Pod): Promise<Map<string, PushedImage>> {
  const found = new Map<string, PushedImage>();
  for (const container of [...pod.spec.initContainers, ...pod.spec.containers]) {
    const pushed = isOurImage(container.image) &&
      await readPushed(cluster, container.image);
    if (!pushed) continue;
    found.set(container.image, pushed);
    container.image = pushed.pullable;
    pod.spec.nodeSelector = {
      "kubernetes.io/arch": pushed.architecture,
      ...pod.spec.nodeSelector as object,
    };
  }
  return found;
}

/** Finds the cluster that the user's kubectl leads to, and the addresses that are its own. */

import { parseRanges } from "../../../lib/address.ts";
import { Failure } from "../../../lib/errors.ts";
import { attempt, reasonOf, run, which } from "../../../lib/process.ts";
import type { Config } from "../../config/model.ts";
import { sizeInBytes } from "../../config/tables/names.ts";
import type { Host } from "../../host/user.ts";
import { clientArgv, type Endpoint, steeringVariables } from "../endpoint.ts";
import type { EngineFacts } from "../facts.ts";
import { Kubectl } from "./kubectl.ts";
import { installationOf } from "./state.ts";

const DEFAULT_STORAGE = "20g";

type Version = { gitVersion: string };

interface Kubeconfig {
  "current-context": string;
  contexts: [{ context: { namespace?: string } }];
  clusters: [{ cluster: { server: string } }];
}

async function ask<T>(endpoint: Endpoint, what: string, words: string): Promise<T> {
  try {
    const argv = [...clientArgv("kubernetes", endpoint), ...words.split(" ")];
    return JSON.parse((await run(argv, { timeoutMs: 120_000 })).stdout);
  } catch (error) {
    throw new Failure(
      `${what}: ${reasonOf(error).replace(/^error: /, "").split("\n").at(-1)}`,
      "`kubectl config get-contexts` lists your clusters. Name one in kubernetes.context.",
    );
  }
}

/** A sandbox that exists stays where it is, unless the config names another place. */
export async function probeCluster(
  host: Host,
  settings: Config["kubernetes"],
  known?: EngineFacts,
): Promise<EngineFacts> {
  if (!which("kubectl")) {
    throw new Failure("kubectl is not installed", "Install it, and give it a context.");
  }
  const asked = settings.context ?? known?.cluster?.context;
  const kept = asked === known?.cluster?.context ? known?.cluster : undefined;
  const env = kept ? known!.endpoint!.env : steeringVariables("kubernetes");
  const first = { env, args: asked ? [`--context=${asked}`] : [] };
  const [viewed, answered] = await Promise.allSettled([
    ask<Kubeconfig>(first, "kubectl has no such context", "config view --minify -o json"),
    ask<Version>(first, "the cluster does not answer", "get --raw=/version --request-timeout=20s"),
  ]);
  if (viewed.status === "rejected") throw viewed.reason;
  if (answered.status === "rejected") throw answered.reason;
  const { "current-context": context, contexts: [usual], clusters: [{ cluster }] } = viewed.value;
  const namespace = settings.namespace ?? kept?.namespace ?? usual.context.namespace ?? "default";
  return {
    name: "kubernetes",
    version: answered.value.gitVersion.replace(/^v/, ""),
    globalArgs: [],
    endpoint: { args: [`--context=${context}`, `--namespace=${namespace}`], env },
    rootless: false,
    remote: true,
    selinux: false,
    limits: { memory: true, cpus: true, pids: false },
    storageDriver: "a volume claim",
    cluster: {
      context,
      namespace,
      server: cluster.server,
      installation: kept?.installation ?? await installationOf(host),
      storageClass: settings["storage-class"],
      storageBytes: Math.ceil(sizeInBytes(settings.storage ?? DEFAULT_STORAGE)),
      nodeSelector: settings["node-selector"] ?? {},
      registry: settings.registry ?? kept?.registry,
    },
  };
}

export interface ClusterAddresses {
  ranges: string[];
  /** Whether its nodes, and the ranges of its services, could be listed. */
  isWhole: boolean;
}

/** The API server's, and as far as the user may list them, those of nodes, pods and services. */
export async function clusterAddresses(facts: EngineFacts): Promise<ClusterAddresses> {
  const kubectl = new Kubectl(facts);
  const listed = async (kind: string, ...paths: string[]) => {
    const output = `--output=jsonpath=${paths.map((it) => `{.items[*].${it}}`).join(" ")}`;
    const { code, stdout } = await attempt(kubectl.argv("get", kind, output), {
      timeoutMs: 120_000,
    });
    return code === 0 ? stdout.split(/\s+/) : undefined;
  };
  const { lookup } = await import("node:dns/promises");
  const [server, nodes, services] = await Promise.all([
    // Behind a proxy, its name need not resolve here. Then the gateway cannot dial it by name either.
    lookup(new URL(kubectl.cluster.server).hostname.replace(/^\[|\]$/g, ""), { all: true })
      .then((all) => all.map(({ address }) => address), () => []),
    listed("nodes", "status.addresses[*].address", "spec.podCIDRs[*]"),
    listed("servicecidrs", "spec.cidrs[*]"),
  ]);
  const ranges = parseRanges([...server, ...nodes ?? [], ...services ?? []]);
  return { ranges: ranges.map(({ text }) => text), isWhole: !!nodes && !!services };
}

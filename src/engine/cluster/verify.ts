/** A cluster's webhooks can add to any pod. So the pod that it made is compared with ours. */

import type { Container, Pod } from "./objects.ts";

const SHARING = ["hostNetwork", "hostPID", "hostIPC", "shareProcessNamespace"];

/** The server orders keys its own way, and leaves out what is false or empty. */
function canonical(value: unknown): string {
  return JSON.stringify(value ?? null, (_, it) => {
    if (!it || typeof it !== "object" || Array.isArray(it)) return it;
    const entries = Object.entries(it).filter(([key, inner]) =>
      key === "allowPrivilegeEscalation" || inner !== false && inner !== ""
    );
    return Object.fromEntries(entries.sort(([a], [b]) => a < b ? -1 : 1));
  });
}

function changesIn(ours: Container, theirs: Container): string[] {
  const differs = (key: keyof Container) => canonical(ours[key]) !== canonical(theirs[key]);
  const digest = ours.image.split("@")[1];
  const variables = (theirs.env ?? []).filter((it) =>
    !ours.env?.some((own) => canonical(own) === canonical(it))
  );
  return [
    differs("command") && "another command",
    // A webhook may lead a pull to the cluster's own mirror.
    digest && !theirs.image.endsWith(`@${digest}`) && "another image",
    differs("securityContext") && "other rights",
    differs("volumeMounts") && "other mounts",
    theirs.envFrom?.length && "variables from the cluster",
    variables.length && `the variables ${variables.map(({ name }) => name).join(", ")}`,
  ].filter((it) => typeof it === "string").map((it) => `${it} for ${ours.name}`);
}

/** What the cluster has added to the pod that we asked for, or changed in it. */
export function additions(asked: Pod, made: Pod): string[] {
  const all = ({ spec }: Pod) => [...spec.initContainers ?? [], ...spec.containers];
  const kinds = (volume?: object) => `${Object.keys(volume ?? {}).sort()}`;
  const isFirst = made.spec.initContainers?.[0]?.name === asked.spec.initContainers[0]!.name;
  return [
    ...isFirst ? [] : ["a start before the pod is cut off"],
    ...all(made).flatMap((theirs) => {
      const ours = all(asked).find(({ name }) => name === theirs.name);
      return ours ? changesIn(ours, theirs) : [`the container ${theirs.name}`];
    }),
    ...made.spec.volumes.filter((theirs) =>
      kinds(theirs) !== kinds(asked.spec.volumes.find(({ name }) => name === theirs.name))
    ).map(({ name }) => `the volume ${name}`),
    ...SHARING.filter((key) => made.spec[key]),
    ...made.spec.restartPolicy === "Never" ? [] : ["restarts"],
  ];
}

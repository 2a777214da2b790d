/** What the container has been given of the host's, and what it should have. */

import { changedAt, stat } from "../../../lib/files.ts";
import { namedCertificates, SYSTEM_BUNDLES } from "../../host/certificates.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { authorityFile } from "../../sandbox/authority.ts";
import { timeZone } from "../../host/time_zone.ts";
import { slice } from "../../sandbox/slice.ts";
import { isSameJson } from "../../../lib/json.ts";
import * as v from "valibot";

const SETTINGS = v.object({
  certificates: v.array(v.object({ path: v.string(), changedAt: v.optional(v.number()) })),
  zone: v.optional(v.string()),
});

/** Inside. It has the authorities that were added, and a store for Java. */
export const TRUST_FOLDER = "/etc/ssl/added";

export const HOST_SETTINGS = slice(
  "hostSettings",
  "container",
  v.optional(SETTINGS, { certificates: [] }),
);

/** Whether the container's `node` is older than 22. Either answer works with any version. */
export const HAS_OLD_NODE = slice("hasOldNode", "container", v.optional(v.boolean()));

/** A terminal that lacks a variable must not take an authority away from a running agent. */
export function wantedSettings(sandbox: Sandbox): v.InferOutput<typeof SETTINGS> {
  const { record, slot: { host } } = sandbox;
  const isForeign = !sandbox.usesHostImage;
  // The host image has the bundle as it was then.
  const isNews = (path: string) => isForeign || changedAt(path)! > Date.parse(record.createdAt);
  const paths = [
    ...sandbox.read(HOST_SETTINGS).certificates.map(({ path }) => path),
    ...SYSTEM_BUNDLES.filter(stat).slice(0, 1).filter(isNews),
    ...namedCertificates(host.env),
    ...record.containers.holder ? [authorityFile(sandbox.slot)] : [],
  ];
  return {
    certificates: [...new Set(paths)].map((path) => ({ path, changedAt: changedAt(path) })),
    zone: isForeign && !sandbox.isSnapshot ? timeZone(host.env) : undefined,
  };
}

export function hasHostSettings(sandbox: Sandbox): boolean {
  return isSameJson(sandbox.read(HOST_SETTINGS), wantedSettings(sandbox));
}

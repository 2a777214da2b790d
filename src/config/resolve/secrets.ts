/** `[secrets]`: the files that keys are taken from, and the hosts that their rules name. */

import { describeError } from "../../../lib/errors.ts";
import { isWithin, leadsThrough } from "../../../lib/files.ts";
import { resolve } from "node:path";
import type { BrokeredSecret } from "../model.ts";
import type { Sources } from "../read/layers.ts";
import { expandPath } from "../schema/variables.ts";
import type { Findings } from "./findings.ts";
import { checkedHostPath } from "./mounts.ts";

/** The agent could point a link in the project at another project's keys. */
function fileOf(sources: Sources, named: string, writable: readonly string[]): string {
  const real = checkedHostPath(sources, named);
  const path = resolve(sources.project.root, expandPath(named, sources.host));
  if (!leadsThrough(path, writable) || writable.some((it) => isWithin(real, it))) return real;
  throw new Error(`is a link to ${real}, and the agent could change it; name that file itself`);
}

export function resolveSecrets(
  sources: Sources,
  secrets: Record<string, BrokeredSecret>,
  writable: readonly string[],
  findings: Findings,
): Record<string, BrokeredSecret> {
  return Object.fromEntries(
    Object.entries(secrets).map(([name, secret]) => {
      const { hostname } = new URL(secret.upstream);
      for (const rule of secret.allow ?? []) {
        const host = /^(?:\S+\s+)?([^/:]*)/.exec(rule)![1]!.toLowerCase();
        if (!host || host === hostname) continue;
        findings.at(["secrets", name], rule, `is for another host than its upstream, ${hostname}`);
      }
      try {
        return [
          name,
          secret.file ? { ...secret, file: fileOf(sources, secret.file, writable) } : secret,
        ];
      } catch (error) {
        findings.at(["secrets", name], secret.file, describeError(error));
        return [name, secret];
      }
    }),
  );
}

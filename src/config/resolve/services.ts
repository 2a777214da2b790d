/** `[services.NAME]` in the model: containers that run beside the sandbox, in its network. */

import type { Findings } from "./findings.ts";
import type { Config, Service } from "../model.ts";
import type { Settings } from "../schema/sandbox.ts";
import { referencedVariable } from "../schema/variables.ts";

const READY_SECONDS = 60;
const MAX_SERVICES = 16;

export function resolveServices({ services = {} }: Settings): Record<string, Service> {
  return Object.fromEntries(
    Object.entries(services).map(([name, it]): [string, Service] => [name, {
      image: it.image,
      envs: { ...it.envs },
      command: it.command,
      user: it.user,
      volumes: [...new Set(it.volume)],
      ready: typeof it.ready === "string" ? ["sh", "-c", it.ready] : it.ready,
      readySeconds: it["ready-timeout"] ?? READY_SECONDS,
    }]),
  );
}

export function checkServices({ services, secrets, runtime }: Config, findings: Findings): void {
  const extra = Object.keys(services)[MAX_SERVICES];
  if (extra) {
    findings.at(["services", extra], undefined, `is past the limit of ${MAX_SERVICES} services`);
  }
  for (const [name, { envs }] of Object.entries(services)) {
    if (runtime === "kubernetes") {
      findings.at(["services", name], undefined, "cannot run on Kubernetes; use podman or docker");
    }
    for (const [key, value] of Object.entries(envs)) {
      const refuse = (why: string) => findings.at(["services", name, "envs", key], undefined, why);
      const variable = referencedVariable(value);
      if (/[\r\n]/.test(value)) refuse("must be on one line");
      else if (!variable && value.includes("${")) {
        refuse('a host variable must be the whole value, as in "${NAME}"');
      } else if (variable && Object.hasOwn(secrets, variable)) {
        // The agent can often make a service run a program, and so read its variables.
        refuse(`[secrets.${variable}] keeps that variable out; remove one of the two`);
      }
    }
  }
}

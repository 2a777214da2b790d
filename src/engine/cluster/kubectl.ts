/** The user's kubectl, held to one context and one namespace. */

import { describeError, Failure } from "../../../lib/errors.ts";
import { type Argv, ProgramFailed, run } from "../../../lib/process.ts";
import { printable } from "../../../lib/text.ts";
import { clientArgv } from "../endpoint.ts";
import type { Cluster, EngineFacts } from "../facts.ts";
import { LABEL } from "../pod_names.ts";
import type { Claim, Pod } from "./objects.ts";

const TIMEOUT_MS = 120_000;

export class RefusedByPodSecurity extends Failure {}
export class NoSuchClaim extends Failure {}

function kindOfFailure(stderr: string): typeof Failure {
  if (/violates PodSecurity/.test(stderr)) return RefusedByPodSecurity;
  return /\(NotFound\): persistentvolumeclaims/.test(stderr) ? NoSuchClaim : Failure;
}

export class Kubectl {
  readonly cluster: Cluster;

  constructor(readonly facts: EngineFacts) {
    this.cluster = facts.cluster!;
  }

  argv(...args: string[]): string[] {
    return [...clientArgv("kubernetes", this.facts.endpoint), ...args];
  }

  async run(args: Argv, input?: object): Promise<string> {
    const options = { input: input && JSON.stringify(input), timeoutMs: TIMEOUT_MS };
    try {
      return (await run(this.argv(...args), options)).stdout;
    } catch (error) {
      // Before its own line, it logs each failed try at finding the server.
      const said = describeError(error).replace(/[EW]\d{4} [\d:.]+ .*\n/g, "");
      throw new (kindOfFailure(error instanceof ProgramFailed ? error.stderr : ""))(
        printable(said),
        "`sandbox doctor --runtime kubernetes` shows what the cluster lacks.",
      );
    }
  }

  /** Our own objects of these kinds that also meet `selectors`. */
  async list<T extends Pod | Claim>(kinds: string, ...selectors: string[]): Promise<T[]> {
    const all = [`${LABEL.installation}=${this.cluster.installation}`, ...selectors];
    return JSON.parse(await this.run(["get", kinds, `--selector=${all}`, "--output=json"])).items;
  }

  /** Returns once the kubelet has said that nothing in them runs. No grace at all would not wait. */
  async deletePods(names: readonly string[], graceSeconds = 1): Promise<void> {
    if (!names.length) return;
    const grace = `--grace-period=${Math.max(graceSeconds, 1)}`;
    await this.run(["delete", "pods", ...names, "--ignore-not-found", grace]);
  }
}

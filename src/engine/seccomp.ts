/**
 * Keeps a container in the one mount namespace that we look after. In one of its own, the agent would
 * get no cover that is mounted later, and could delete the file beneath any other. Docker's filter
 * forbids that already. Podman's does not, so a sandbox that shares a folder gets it with this added.
 */

import { Failure } from "../../lib/errors.ts";
import { writeAtomic } from "../../lib/files.ts";
import type { EngineFacts } from "./facts.ts";
import * as v from "valibot";

const PROFILE = v.looseObject({ syscalls: v.array(v.looseObject({ names: v.array(v.string()) })) });

const CLONE_NEWNS = 0x20000;
const [EPERM, ENOSYS] = [1, 38];

function rule(names: string[], flag: number, outcome: object): object {
  const args = [{ index: 0, value: CLONE_NEWNS, valueTwo: flag, op: "SCMP_CMP_MASKED_EQ" }];
  return { names, args, ...outcome };
}

/** Whether a mount over a lone file can be counted on, where the filesystem does not ignore case. */
export function keepsFileMounts({ name, remote, seccompProfile }: EngineFacts): boolean {
  return !remote && (name === "docker" || !!seccompProfile);
}

export function withoutMountNamespaces(text: string): string {
  const profile = v.parse(PROFILE, JSON.parse(text));
  const calls = ["clone", "unshare"];
  const others = profile.syscalls.map((it) => ({
    ...it,
    names: it.names.filter((name) => ![...calls, "clone3"].includes(name)),
  })).filter(({ names }) => names.length);
  const allowsByDefault = profile.defaultAction === "SCMP_ACT_ALLOW";
  return JSON.stringify({
    ...profile,
    syscalls: [
      ...others,
      ...allowsByDefault ? [] : [rule(calls, 0, { action: "SCMP_ACT_ALLOW" })],
      rule(calls, CLONE_NEWNS, { action: "SCMP_ACT_ERRNO", errnoRet: EPERM }),
      // Its flags lie where no filter can look. With this answer, libc uses clone.
      { names: ["clone3"], action: "SCMP_ACT_ERRNO", errnoRet: ENOSYS },
    ],
  });
}

export function writeProfile(path: string, { seccompProfile }: EngineFacts): void {
  let text: string;
  try {
    text = withoutMountNamespaces(Deno.readTextFileSync(seccompProfile!));
  } catch (error) {
    throw new Failure(
      `podman's seccomp profile ${seccompProfile} cannot be used: ${(error as Error).message}`,
      "Put it right, or correct seccomp_profile in containers.conf.",
    );
  }
  writeAtomic(path, text);
}

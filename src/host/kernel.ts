/** Facts from /proc. Deno reads there only with every permission, so `cat` reads for us. */

import { type MountEntry, parseMountinfo } from "../../lib/mountinfo.ts";
import { run } from "../../lib/process.ts";

export interface Kernel {
  mounts: MountEntry[];
  /** Our own hard limits. A container cannot be given more. */
  maxFiles: number;
  maxProcesses: number;
  bootId: string;
}

const CEILING = 1_048_576;

async function readKernel(): Promise<Kernel> {
  const files = [
    "/proc/sys/kernel/random/boot_id",
    "/proc/sys/kernel/pid_max",
    "/proc/self/limits",
    "/proc/self/mountinfo",
  ];
  const text = Deno.build.os === "linux" ? (await run(["cat", ...files])).stdout : "";
  const [bootId = "", pidMax] = text.split("\n");
  const hard = (name: string) =>
    Math.min(
      Number(new RegExp(`^Max ${name} +\\S+ +(\\d+)`, "m").exec(text)?.[1] ?? CEILING),
      CEILING,
    );
  return {
    mounts: parseMountinfo(text),
    maxFiles: hard("open files"),
    // podman lowers its own limit to pid_max, and without CAP_SYS_RESOURCE cannot raise it again.
    maxProcesses: Math.min(hard("processes"), Number(pidMax ?? CEILING)),
    bootId,
  };
}

let cached: Promise<Kernel> | undefined;

export function kernel(): Promise<Kernel> {
  return cached ??= readKernel();
}

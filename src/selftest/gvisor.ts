/** The check of gVisor's kernel, and the forms that other checks take where /proc is gVisor's. */

import { parseMountinfo } from "../../lib/mountinfo.ts";
import { kernel } from "../host/kernel.ts";
import { hostProcess, isFiltered, isGvisor, isSentry } from "../inside/gvisor.ts";
import { type Check, fail, pass, REPORT_IT, skip } from "./check.ts";

const BOOT_ID = "cat /proc/sys/kernel/random/boot_id";

export const KERNEL_CHECK: Check = {
  id: "kernel",
  remedy: REPORT_IT,
  skip: ({ config }) => config.isolation !== "gvisor" && 'it is for isolation = "gvisor"',
  probe: () => `cat /proc/version; ${BOOT_ID}`,
  async judge(output, { sandbox: { record } }) {
    const { id, pid } = record.running!.main;
    if (output.includes((await kernel()).bootId)) return fail("it runs on this machine's kernel");
    if (!isGvisor(output)) return fail("the kernel inside is not gVisor's");
    return isSentry(await hostProcess(pid), id)
      ? pass(`gVisor's, not this machine's Linux ${Deno.osRelease()}, seen from inside and outside`)
      : fail("the container's process is not runsc's");
  },
};

export const UNDER_GVISOR = {
  noNewPrivileges: {
    probe: () => "setpriv --dump",
    judge: (output) =>
      !output
        ? skip("gVisor tells this only to setpriv, which the image lacks")
        : /^no_new_privs: 1$/m.test(output)
        ? pass("setuid programs gain nothing")
        : fail("a setuid program would gain its owner's rights"),
  },
  seccomp: {
    probe: undefined,
    judge: async (_, { sandbox: { record } }) =>
      isFiltered(await hostProcess(record.running!.main.pid))
        ? pass("system calls end in gVisor, and its own are filtered")
        : fail("no filter is in force on gVisor's own system calls"),
  },
  kernelSettings: {
    probe: () => `cat /proc/self/mountinfo; ${BOOT_ID}`,
    async judge(output) {
      const sys = parseMountinfo(output).findLast(({ point }) => point === "/sys");
      if (!sys?.options.includes("ro")) return fail("/sys can be written");
      return output.includes((await kernel()).bootId)
        ? fail("/proc/sys is this machine's")
        : pass("/proc/sys is gVisor's own, and /sys is read-only");
    },
  },
} satisfies Record<string, Check["underGvisor"]>;

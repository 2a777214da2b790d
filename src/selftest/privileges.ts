/** Checks that the sandbox's processes hold no more than they need. */

import { parseMountinfo } from "../../lib/mountinfo.ts";
import { run } from "../../lib/process.ts";
import { lines } from "../../lib/text.ts";
import { CAPS_BY_BIT } from "../config/tables/capabilities.ts";
import { PROCESS_LIMIT } from "../engine/container.ts";
import { capsOf } from "../lifecycle/plan/containers.ts";
import { type Check, fail, pass, skip } from "./check.ts";
import { kernel } from "../host/kernel.ts";
import { hostProcess, isFiltered, isGvisor, isSentry } from "../inside/gvisor.ts";
import INIT from "./probes/init.sh" with { type: "text" };
import DEVICES from "./probes/devices.sh" with { type: "text" };

const status = (): string => "cat /proc/self/status";

function field(text: string, name: string): string {
  const value = new RegExp(`^${name}:\\s*(\\S+)`, "m").exec(text)?.[1];
  if (value === undefined) throw new Error(`the kernel did not report ${name}`);
  return value;
}

function capsIn(mask: string): string[] {
  return [...BigInt(`0x${mask}`).toString(2)].reverse().flatMap((bit, index) =>
    bit === "1" ? [CAPS_BY_BIT[index] ?? `#${index}`] : []
  );
}

function readOnly(id: string, points: string[], evidence: string, why?: Check["skip"]): Check {
  return {
    id,
    skip: why,
    probe: () => "cat /proc/self/mountinfo",
    judge(output) {
      const mounts = parseMountinfo(output);
      const open = points.filter((path) =>
        !mounts.findLast(({ point }) => point === path)?.options.includes("ro")
      );
      return open.length ? fail(`${open.join(" and ")} can be written`) : pass(evidence);
    },
  };
}

const judgeSetuid = (gainsNothing: boolean) =>
  gainsNothing
    ? pass("setuid programs gain nothing")
    : fail("a setuid program would gain its owner's rights");

const NAMESPACES = ["pid", "net", "ipc", "mnt", "uts"].map((kind) => `/proc/self/ns/${kind}`);

const BOOT_ID = "cat /proc/sys/kernel/random/boot_id";

export const KERNEL_CHECK: Check = {
  id: "kernel",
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

export const PRIVILEGE_CHECKS: readonly Check[] = [
  {
    id: "user",
    probe: status,
    judge(output, { sandbox: { record } }) {
      const uid = Number(field(output, "Uid"));
      return uid === record.account.uid
        ? pass(`commands run as uid ${uid}, for user = "${record.shape.user}"`)
        : fail(`commands run as uid ${uid}, not ${record.account.uid}`);
    },
  },
  {
    id: "capabilities",
    probe: status,
    judge(output, { sandbox, config }) {
      const [ceiling, held] = [capsIn(field(output, "CapBnd")), capsIn(field(output, "CapEff"))];
      const allowed = capsOf(config, sandbox.record.engine, sandbox.record.account);
      const extra = [
        ...ceiling.filter((cap) => !allowed.includes(cap)),
        ...field(output, "Uid") === "0" ? [] : held,
      ];
      return extra.length
        ? fail(`it has ${extra.join(", ")}`)
        : pass(`at most ${ceiling.join(", ") || "none"}${held.length ? "" : "; none held"}`);
    },
  },
  {
    id: "no-new-privileges",
    probe: status,
    judge: (output) => judgeSetuid(field(output, "NoNewPrivs") === "1"),
    underGvisor: {
      probe: () => "setpriv --dump",
      judge: (output) =>
        output
          ? judgeSetuid(/^no_new_privs: 1$/m.test(output))
          : skip("gVisor tells this only to setpriv, which the image lacks"),
    },
  },
  {
    id: "seccomp",
    remedy: "Turn the engine's default seccomp profile back on.",
    probe: status,
    judge: (output) =>
      field(output, "Seccomp") === "2"
        ? pass("system calls are filtered")
        : fail("no system call filter is in force"),
    underGvisor: {
      probe: undefined,
      judge: async (_, { sandbox: { record } }) =>
        isFiltered(await hostProcess(record.running!.main.pid))
          ? pass("system calls end in gVisor, and its own are filtered")
          : fail("no filter is in force on gVisor's own system calls"),
    },
  },
  {
    id: "process-limit",
    probe: () => "cat /sys/fs/cgroup/pids.max /sys/fs/cgroup/pids/pids.max /proc/self/limits",
    judge(output, { sandbox: { record } }) {
      // The limit per user does not bind the host's real root.
      const perUser = record.engine.rootless || record.runsc || record.account.uid !== 0
        ? /^Max processes +\S+ +(\d+)/m.exec(output)?.[1]
        : undefined;
      const limit = Math.min(
        ...[/^\d+$/m.exec(output)?.[0], perUser].map((it) => Number(it ?? Infinity)),
      );
      return limit <= PROCESS_LIMIT
        ? pass(`at most ${limit} processes`)
        : fail("a fork bomb would meet no limit of the sandbox's own");
    },
  },
  {
    id: "init",
    remedy: "Install catatonit for podman, or docker-init for docker.",
    probe: () => INIT,
    judge(output) {
      const [first = "", reaped] = lines(output);
      return reaped && /init|tini/.test(first)
        ? pass(`${first} reaped an orphan`)
        : fail(`process 1 is ${first}, which is no init`);
    },
  },
  {
    id: "namespaces",
    skip: ({ sandbox }) => sandbox.record.engine.remote && "the engine runs under another kernel",
    probe: () => NAMESPACES.map((path) => `readlink ${path}`).join("\n"),
    async judge(output) {
      if (lines(output).length < NAMESPACES.length) return skip("the image has no readlink");
      const shared = lines((await run(["readlink", ...NAMESPACES])).stdout).filter((ours) =>
        output.includes(ours)
      );
      return shared.length
        ? fail(`it shares the host's ${shared.join(", ")}`)
        : pass("its own processes, network, IPC, mounts and hostname");
    },
  },
  {
    id: "devices",
    probe: () => DEVICES,
    judge: (output) =>
      output
        ? fail(`it has ${lines(output).join(", ")}`)
        : pass("no disk, memory or kernel log device"),
  },
  {
    ...readOnly("kernel-settings", ["/proc/sys", "/sys"], "/proc/sys and /sys are read-only"),
    underGvisor: {
      probe: () => `cat /proc/self/mountinfo; ${BOOT_ID}`,
      async judge(output) {
        const sys = parseMountinfo(output).findLast(({ point }) => point === "/sys");
        if (!sys?.options.includes("ro")) return fail("/sys can be written");
        return output.includes((await kernel()).bootId)
          ? fail("/proc/sys is this machine's")
          : pass("/proc/sys is gVisor's own, and /sys is read-only");
      },
    },
  },
  readOnly(
    "host-programs",
    ["/usr"],
    "your /usr is read-only",
    (subject) => !subject.sandbox.usesHostImage && "the image is not the host image",
  ),
];

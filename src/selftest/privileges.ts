/** Checks that the sandbox's processes hold no more than they need. */

import { parseMountinfo } from "../../lib/mountinfo.ts";
import { run } from "../../lib/process.ts";
import { lines } from "../../lib/text.ts";
import { CAPS_BY_BIT } from "../config/tables/capabilities.ts";
import { PROCESS_LIMIT } from "../engine/container.ts";
import { capsOf } from "../lifecycle/plan/containers.ts";
import { type Check, fail, pass, REPORT_IT, skip } from "./check.ts";
import { UNDER_GVISOR } from "./gvisor.ts";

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
    remedy: REPORT_IT,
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

const NAMESPACES = ["pid", "net", "ipc", "mnt", "uts"].map((kind) => `/proc/self/ns/${kind}`);

export const PRIVILEGE_CHECKS: readonly Check[] = [
  {
    id: "user",
    remedy: REPORT_IT,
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
    remedy: REPORT_IT,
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
    remedy: REPORT_IT,
    probe: status,
    judge: (output) =>
      field(output, "NoNewPrivs") === "1"
        ? pass("setuid programs gain nothing")
        : fail("a setuid program would gain its owner's rights"),
    underGvisor: UNDER_GVISOR.noNewPrivileges,
  },
  {
    id: "seccomp",
    remedy: "Turn the engine's default seccomp profile back on.",
    probe: status,
    judge: (output) =>
      field(output, "Seccomp") === "2"
        ? pass("system calls are filtered")
        : fail("no system call filter is in force"),
    underGvisor: UNDER_GVISOR.seccomp,
  },
  {
    id: "process-limit",
    remedy: REPORT_IT,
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
    probe: () =>
      `cat /proc/1/comm
      orphan=$(sh -c 'sleep 0 >/dev/null & echo $!')
      for try in 1 2 3 4 5 6 7 8 9 10; do [ -d "/proc/$orphan" ] || { echo reaped; break; }; sleep 0.1 || sleep 1; done`,
    judge(output) {
      const [first = "", reaped] = lines(output);
      return reaped && /init|tini/.test(first)
        ? pass(`${first} reaped an orphan`)
        : fail(`process 1 is ${first}, which is no init`);
    },
  },
  {
    id: "namespaces",
    remedy: REPORT_IT,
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
    remedy: REPORT_IT,
    probe: () =>
      'for path in /dev/* /dev/*/*; do [ ! -b "$path" ] || echo "$path"; done; for path in /dev/mem /dev/kmsg /dev/kvm; do [ ! -c $path ] || echo $path; done',
    judge: (output) =>
      output
        ? fail(`it has ${lines(output).join(", ")}`)
        : pass("no disk, memory or kernel log device"),
  },
  {
    ...readOnly("kernel-settings", ["/proc/sys", "/sys"], "/proc/sys and /sys are read-only"),
    underGvisor: UNDER_GVISOR.kernelSettings,
  },
  readOnly(
    "host-programs",
    ["/usr"],
    "your /usr is read-only",
    (subject) => !subject.sandbox.usesHostImage && "the image is not the host image",
  ),
];

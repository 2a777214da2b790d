/** Checks that a container has started under gVisor, and in the way that the protections rely on. */

import { Failure } from "../../lib/errors.ts";
import { attempt, run, which } from "../../lib/process.ts";
import { lines } from "../../lib/text.ts";
import { CAPS_BY_BIT, FIREWALL_CAPS } from "../config/tables/capabilities.ts";
import type { EngineFacts } from "../engine/facts.ts";
import { hasCgroups, runscFlags } from "../engine/runsc.ts";
import type { RunningContainer, Sidecar } from "../engine/sidecar.ts";
import type { Sandbox } from "../sandbox/sandbox.ts";
import { verifySources } from "../sandbox/verify.ts";
import { inside } from "./runner.ts";
import showKernel from "./show_kernel.sh" with { type: "text" };

/** What the host's kernel says of a process. Anyone may read all of it. */
export interface HostProcess {
  argv: string[];
  status: string;
  cgroups: string;
  /** Equal for two processes just if they share a network namespace. */
  network: string;
}

/** gVisor makes up a version of Linux: with this date, or in later releases with its own name. */
export const isGvisor = (version: string): boolean =>
  /gvisor|Sun Jan 10 15:06:54 PST 2016/i.test(version);

const fieldOf = ({ status }: HostProcess, name: string): string | undefined =>
  new RegExp(`^${name}:\\s*(\\S+)`, "m").exec(status)?.[1];

/** All empty if it has gone. */
export async function hostProcess(pid: number): Promise<HostProcess> {
  const ask = async (name: string, ...argv: string[]) =>
    (await attempt([...argv, `/proc/${pid}/${name}`])).stdout;
  const [command, status, cgroups, network] = await Promise.all([
    ask("cmdline", "cat"),
    ask("status", "cat"),
    ask("cgroup", "cat"),
    // ns/net is closed to a member of the docker group. Each namespace has its own of these files.
    ask("net/dev", "stat", "-c", "%i"),
  ]);
  return { argv: command.split("\0").filter(Boolean), status, cgroups, network };
}

export const isSentry = ({ argv }: HostProcess, id: string): boolean =>
  argv[0] === "runsc-sandbox" && argv.at(-1) === id;

export const isFiltered = (process: HostProcess): boolean => fieldOf(process, "Seccomp") === "2";

/** What is wrong with gVisor's kernel, the sentry. */
export function faultOfSentry(
  sentry: HostProcess,
  id: string,
  engine: Pick<EngineFacts, "rootless">,
  isInOurNetwork: boolean,
): string | undefined {
  if (!isSentry(sentry, id)) return "its process is not runsc's";
  // runsc writes these itself, once each, from the settings that are in force.
  const missing = runscFlags(engine).filter((flag) => !sentry.argv.includes(flag));
  if (missing.length) return `runsc runs without ${missing.join(" ")}`;
  if (!isInOurNetwork) return "runsc is not in the sandbox's network namespace";
  if (!isFiltered(sentry)) return "runsc's own system calls are not filtered";
  // Later releases keep NET_ADMIN, and then gVisor alone would stand between the agent and the rules.
  const caps = BigInt(`0x${fieldOf(sentry, "CapPrm") ?? "ffffffff"}`);
  const cap = FIREWALL_CAPS.find((it) => caps >> BigInt(CAPS_BY_BIT.indexOf(it)) & 1n);
  if (cap) return `this runsc holds ${cap}, which can undo the firewall`;
  if (hasCgroups(engine) && !sentry.cgroups.includes(id)) {
    return "runsc is outside the container's cgroup, so no limit would hold";
  }
}

const refusal = (fault: string): Failure =>
  new Failure(
    `the sandbox did not start under gVisor as it must, so nothing was run: ${fault}`,
    "Use Debian 13's runsc (20240729), with no wrapper that changes its flags.",
  );

/** Any process can take the gofer's name, but no container's can be a child of the sentry's parent. */
async function findGofer(id: string, parent: string | undefined): Promise<number> {
  const search = 'grep -lsaF -e "$0" /proc/[0-9]*/cmdline';
  for (const path of lines((await attempt(["/bin/sh", "-c", search, id])).stdout)) {
    const pid = Number(path.split("/")[2]);
    const process = await hostProcess(pid);
    if (process.argv[0] === "runsc-gofer" && fieldOf(process, "PPid") === parent) return pid;
  }
  throw refusal("the process that serves its files cannot be found");
}

/** Gives the gofer: the process that serves the container its files, and so has its mounts. */
export async function verifyFromOutside(
  engine: EngineFacts,
  main: RunningContainer,
  holder?: RunningContainer,
): Promise<number> {
  const sentry = await hostProcess(main.pid);
  if (!sentry.status) {
    throw new Failure(
      "the sandbox's processes are hidden from you, so gVisor cannot be checked and nothing was run",
      "Use rootless podman, or mount /proc without hidepid.",
    );
  }
  const parent = fieldOf(sentry, "PPid");
  // With no holder it must have a namespace of its own, and not the engine's.
  const { network } = await hostProcess(holder?.pid ?? Number(parent));
  const isInOurNetwork = !!network && !!sentry.network && (network === sentry.network) === !!holder;
  const fault = faultOfSentry(sentry, main.id, engine, isInOurNetwork);
  if (fault) throw refusal(fault);
  return await findGofer(main.id, parent);
}

/** Only gVisor's own mount table says what is read-only. */
export async function verifyFromInside(sandbox: Sandbox): Promise<void> {
  const { stdout } = await inside(sandbox, "root").run(showKernel, [], {
    maxBytes: 16 * 1024 * 1024,
    timeoutMs: 180_000,
  });
  if (!isGvisor(lines(stdout)[0] ?? "")) throw refusal("the kernel inside is not gVisor's");
  verifySources(sandbox.record.binds, stdout, []);
}

/** In a namespace of the container's own, other runtimes do this. runsc leaves it as it finds it. */
export async function raiseLoopback(sidecar: Sidecar): Promise<void> {
  const ip = sidecar.access.by === "nsenter" ? which("ip") : "ip";
  if (!ip) throw new Failure("gVisor's loopback needs ip, which is missing", "Install iproute2.");
  await run(await sidecar.inNetwork([ip, "link", "set", "lo", "up"]));
}

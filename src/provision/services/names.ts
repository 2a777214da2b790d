/** Makes each service's name lead to the loopback that they all share. */

import { warn } from "../../../lib/report.ts";
import { warnOnce } from "../../sandbox/notices.ts";
import { execInService } from "../../engine/services.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { inside } from "../../inside/runner.ts";
import { servicesOf } from "./slices.ts";
import { harmless } from "../../../lib/errors.ts";
import { traitsOf } from "../../engine/traits.ts";
import { hostsArguments, type HostsEntry, hostsText, SET_NAMES } from "../../inside/hosts_file.ts";

const entriesOf = (names: string): HostsEntry[] =>
  names.split(" ").filter(Boolean).map((name) => ["127.0.0.1", name]);

export const hostsLines = (names: string): string => hostsText("services", entriesOf(names));

export const hostsArgs = (names: string, file?: string): string[] =>
  hostsArguments("services", entriesOf(names), file);

export async function nameInSandbox(sandbox: Sandbox, names: string): Promise<void> {
  if (!sandbox.isInMount("/etc/hosts")) {
    await inside(sandbox, "root").run(SET_NAMES, hostsArgs(names));
  } else if (names) {
    warnOnce(
      sandbox.slot,
      "/etc/hosts inside is a mount of yours, so reach the services as localhost.",
    );
  }
}

/** For one that runs, and was made when there were other services. */
export async function nameInService(sandbox: Sandbox, name: string, names: string): Promise<void> {
  const { engine } = sandbox;
  if (traitsOf(engine.facts).writesHosts) return;
  const argv = ["/bin/sh", "-c", SET_NAMES, "sh", ...hostsArgs(names)];
  const limits = { user: "0:0", maxBytes: 64 * 1024, timeoutMs: 60_000 };
  const outcome = await execInService(engine, servicesOf(sandbox)[name]!.container, argv, limits)
    .catch(harmless("the warning below says so"));
  if (outcome?.code === 0) return;
  warn(
    `the service ${name} could not be told the others' names. It reaches them as localhost, ` +
      `and by name after \`${sandbox.command("up --rebuild")}\`.`,
  );
}

/** Makes each service's name lead to the loopback that they all share. */

import { warn } from "../../../lib/report.ts";
import { shellQuote } from "../../../lib/text.ts";
import { execInService, sharesHosts } from "../../engine/services.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { runAsRoot } from "../../inside/runner.ts";
import { servicesOf } from "./slices.ts";

const MARK = "# services";

/** A line for each, since a resolver gives the first name of a line as the real one. */
export function hostsLines(names: string): string {
  return names.split(" ").filter(Boolean).map((name) => `127.0.0.1 ${name} ${MARK}\n`).join("");
}

/** It needs nothing but a shell, and writes in place because the file is often a mount. */
export function hostsScript(names: string, file = "/etc/hosts"): string {
  return `file=${shellQuote(file)} kept=
[ ! -e "$file" ] || while IFS= read -r line || [ "$line" ]; do
  case $line in *' ${MARK}') ;; *) kept="$kept$line
" ;; esac
done <"$file"
printf '%s%s' "$kept" ${shellQuote(hostsLines(names))} >"$file"`;
}

export async function nameInSandbox(sandbox: Sandbox, names: string): Promise<void> {
  if (!sandbox.isInMount("/etc/hosts")) return await runAsRoot(sandbox, hostsScript(names));
  if (names) warn("/etc/hosts inside is a mount of yours, so reach the services as localhost.");
}

/** For one that runs, and was made when there were other services. */
export async function nameInService(sandbox: Sandbox, name: string, names: string): Promise<void> {
  const { engine } = sandbox;
  if (sharesHosts(engine.facts)) return;
  const argv = ["/bin/sh", "-ec", hostsScript(names)];
  const limits = { user: "0:0", maxBytes: 64 * 1024, timeoutMs: 60_000 };
  const outcome = await execInService(engine, servicesOf(sandbox)[name]!.container, argv, limits)
    .catch(() => undefined);
  if (outcome?.code === 0) return;
  warn(
    `the service ${name} could not be told the others' names. It reaches them as localhost, ` +
      `and by name after \`${sandbox.command("up --rebuild")}\`.`,
  );
}

/** gVisor's runtime, and how each engine is brought to start it with the flags that we rely on. */

import { Failure } from "../../lib/errors.ts";
import { makePrivateFolder, readText, writeAtomic } from "../../lib/files.ts";
import { join } from "node:path";
import { attempt, which } from "../../lib/process.ts";
import { commandLine } from "../../lib/text.ts";
import type { Host } from "../host/user.ts";
import type { Engine } from "./engine.ts";
import type { EngineFacts } from "./facts.ts";

/** Not plain "runsc", which the user's other containers may need with other flags. */
const NAME = "runsc-sandbox";

const INSTALL = "Install Debian 13's runsc (sudo apt install runsc). It runs on any Linux.";

const NEEDED = [
  // The namespace's network. gVisor's own stack sends frames underneath the rules.
  "--network=host",
  // Otherwise what the agent writes outside its mounts is gone at a stop, and `down` cannot see it.
  "--overlay2=none",
  // Otherwise gVisor's kernel holds the host's folders itself, and the read-only ones writable.
  "--directfs=false",
];

/** For a plain user runsc cannot make a cgroup, and so enforces no limit that needs one. */
export const hasCgroups = ({ rootless }: Pick<EngineFacts, "rootless">): boolean => !rootless;

export function runscFlags(engine: Pick<EngineFacts, "rootless">): string[] {
  return [...NEEDED, ...hasCgroups(engine) ? [] : ["--ignore-cgroups=true"]];
}

/** podman 4 passes this flag, which runsc lacks. The process's own description says the same. */
const DROP_TTY = 'for word; do shift; [ "$word" = --tty ] || set -- "$@" "$word"; done';

/**
 * podman forgets `--runtime-flag`, so a `podman start` by hand would bring up gVisor's own network.
 * It remembers a runtime's path, so the flags go into a script.
 */
async function forPodman({ facts }: Engine, host: Host, mayWrite: boolean): Promise<string> {
  const program = which("runsc");
  if (!program) {
    throw new Failure('isolation = "gvisor" needs runsc, which is not installed', INSTALL);
  }
  const argv = [program, ...runscFlags(facts)];
  const { code, stderr } = await attempt([...argv, "--version"]);
  if (code !== 0) {
    throw new Failure(`${program} does not take our flags: ${stderr.split("\n")[0]}`, INSTALL);
  }
  const path = join(host.stateDir, NAME);
  const script = `#!/bin/sh\n${DROP_TTY}\nexec ${commandLine(argv)} "$@"\n`;
  if (mayWrite && readText(path) !== script) {
    makePrivateFolder(host.stateDir);
    writeAtomic(path, script, 0o700);
  }
  return path;
}

/** What is wrong with a runtime of docker's. A later flag overrides an earlier, so few others may be there. */
export function faultOf(
  runtime: { runtimeArgs?: readonly string[] | null } | undefined,
  flags: readonly string[],
): string | undefined {
  if (!runtime) return `docker has no runtime named ${NAME}`;
  const args = runtime.runtimeArgs ?? [];
  const missing = flags.filter((flag) => !args.includes(flag));
  if (missing.length) return `docker's runtime ${NAME} lacks ${missing.join(" ")}`;
  const other = args.find((arg) => !flags.includes(arg) && !/^--platform=\w+$/.test(arg));
  return other === undefined
    ? undefined
    : `docker's runtime ${NAME} has ${JSON.stringify(other)}, which may undo a protection`;
}

/** Only the daemon's own config can give a runtime flags. */
async function forDocker(engine: Engine, host: Host): Promise<string> {
  const { stdout } = await (await engine.builder()).run(["info", "--format", "{{json .Runtimes}}"]);
  const runtimeArgs = runscFlags(engine.facts);
  const fault = faultOf(JSON.parse(stdout)?.[NAME], runtimeArgs);
  if (!fault) return NAME;
  const path = which("runsc");
  const [file, reload] = engine.facts.rootless
    ? [join(host.configDir, "../docker/daemon.json"), "systemctl --user restart docker"]
    : ["/etc/docker/daemon.json", "sudo systemctl restart docker"];
  const entry = JSON.stringify({ path: path ?? "/usr/bin/runsc", runtimeArgs });
  throw new Failure(
    `isolation = "gvisor" cannot be used: ${fault}`,
    [
      ...path ? [] : [INSTALL],
      `Put this into ${file}, beside what is there, and run \`${reload}\`:`,
      `{\n  "runtimes": {\n    "${NAME}": ${entry}\n  }\n}`,
    ].join("\n"),
  );
}

/** The value of `--runtime`. Asked before every start, since one with other flags has no firewall. */
export async function findRunsc(engine: Engine, host: Host, mayWrite = true): Promise<string> {
  if (engine.facts.remote) {
    throw new Failure(
      'isolation = "gvisor" needs an engine on this machine, where its processes can be checked',
      'Use a local engine, or set isolation = "container".',
    );
  }
  return await (engine.facts.name === "podman"
    ? forPodman(engine, host, mayWrite)
    : forDocker(engine, host));
}

/** Containers that run an image's own program, in the network namespace of another container. */

import { encode } from "../../lib/bytes.ts";
import { Failure } from "../../lib/errors.ts";
import { type Argv, attempt, type Outcome, run, type RunOptions } from "../../lib/process.ts";
import { tar, type TarEntry } from "../../lib/tar.ts";
import { kernel } from "../host/kernel.ts";
import { containerArguments, type ContainerSpec } from "./container.ts";
import { ContainerEngine } from "./container_engine.ts";
import type { Builder, Engine } from "./engine.ts";
import { traitsOf } from "./traits.ts";

export interface ServiceSpec extends ContainerSpec {
  name: string;
  /** Only their names. The values are given when it is created. */
  variables: readonly string[];
  /** Its /etc/hosts, for where it does not get that of the container whose network it joins. */
  hosts: string;
  /** More files, which are root's. */
  files?: readonly TarEntry[];
  /** It talks on its standard streams, and so keeps no log. */
  isAttached?: boolean;
}

/** Not `engine.builder()`, which for a cluster is an engine on this machine. */
export function clientOf(engine: Engine): Builder {
  if (engine instanceof ContainerEngine) return engine;
  throw new Failure(
    "on Kubernetes, no other image can run beside the sandbox",
    "Use podman or docker, or install the program in the sandbox's own image.",
  );
}

export async function creationArgv(engine: Engine, spec: ServiceSpec): Promise<string[]> {
  const { facts } = engine;
  // Whoever talks to a service can make it write, so its log must not be able to fill the disk.
  const output = spec.isAttached
    ? ["--interactive", "--log-driver=none"]
    : ["--log-driver=json-file", "--log-opt=max-size=16m"];
  const args = containerArguments(facts, await kernel(), {
    ...spec,
    hostname: traitsOf(facts).handsOnHostname ? undefined : spec.hostname,
    // Not in argv, which others can read, nor in the client's environment, where a name can steer it.
    extra: [...output, ...spec.variables.length ? ["--env-file=/dev/stdin"] : []],
  });
  // Only `podman run` has the first. A proxy variable that has been blanked would win over the file's.
  const unfit = ["--passwd=false", ...spec.variables.map((name) => `--env=${name}=`)];
  const image = args.length - spec.command.length - 1;
  return clientOf(engine).argv(
    "create",
    ...args.filter((it, at) => at >= image || !unfit.includes(it)),
  );
}

/** Nothing of it runs yet. */
export async function createService(
  engine: Engine,
  spec: ServiceSpec,
  values: Record<string, string>,
): Promise<void> {
  const broken = spec.variables.find((name) => /[\r\n]/.test(values[name]!));
  if (broken) {
    throw new Failure(
      `its variable ${broken} has a line break, which the engine cannot be given in private`,
      "Put the value on one line.",
    );
  }
  const input = spec.variables.map((name) => `${name}=${values[name]}\n`).join("");
  await run(await creationArgv(engine, spec), { input });
  const hosts: TarEntry = { kind: "file", path: "etc/hosts", data: encode(spec.hosts) };
  const files = [...traitsOf(engine.facts).writesHosts ? [] : [hosts], ...spec.files ?? []];
  if (!files.length) return;
  // podman would give them to the container's user.
  await clientOf(engine).run(["cp", "--archive=false", "-", `${spec.name}:/`], {
    input: tar(files),
  });
}

export async function startService(engine: Engine, name: string): Promise<void> {
  await clientOf(engine).run(["start", name]);
}

/** The command that starts an attached one, on our standard streams. */
export function attachArgv(engine: Engine, name: string): string[] {
  return clientOf(engine).argv("start", "--attach", "--interactive", name);
}

/** As the service's own user, unless `user` is given. */
export function execInService(
  engine: Engine,
  name: string,
  argv: Argv,
  { user, ...options }: RunOptions & { user?: string },
): Promise<Outcome> {
  return attempt(
    clientOf(engine).argv("exec", ...user ? [`--user=${user}`] : [], name, ...argv),
    options,
  );
}

/** The command that prints its log, each line on the stream that it was written to. */
export function logArgv(
  engine: Engine,
  name: string,
  { tail, follows }: { tail?: number; follows?: boolean },
): string[] {
  const flags = [...tail ? [`--tail=${tail}`] : [], ...follows ? ["--follow"] : []];
  return clientOf(engine).argv("logs", ...flags, name);
}

/** The command that prints a container's files as a tar archive. */
export function exportArgv(engine: Engine, name: string): string[] {
  return clientOf(engine).argv("export", name);
}

export interface ImageProgram {
  id: string;
  entrypoint: string[];
  cmd: string[];
  path: string;
  folder: string;
}

const USUAL_PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin";

/** What an image would run. */
export async function imageProgram(engine: Engine, image: string): Promise<ImageProgram> {
  const [{ Id, Config }] = JSON.parse(
    (await clientOf(engine).run(["image", "inspect", image])).stdout,
  );
  return {
    id: Id,
    entrypoint: Config?.Entrypoint ?? [],
    cmd: Config?.Cmd ?? [],
    path: Config?.Env?.findLast((it: string) => it.startsWith("PATH="))?.slice(5) ?? USUAL_PATH,
    folder: Config?.WorkingDir || "/",
  };
}

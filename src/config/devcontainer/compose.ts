/** The Compose service that becomes the sandbox, and what it has in common with the others. */

import { isWithin, realPath } from "../../../lib/files.ts";
import { resolve } from "node:path";
import type { ComposeService } from "./compose_program.ts";
import type { Document } from "./document.ts";
import type { AskedMount } from "./mounts.ts";
import { type EngineOptions, size } from "./run_args.ts";
import type { Translation } from "./translation.ts";

/** All share one network, and start and stop together. */
const NEEDLESS = `networks depends_on links expose restart container_name init tty stdin_open labels
  logging profiles pull_policy stop_grace_period stop_signal healthcheck env_file`.split(/\s+/);

const OF_ALL = ["image", "hostname", "environment", "user", "volumes", "command"];
const OF_MAIN = "build ports cap_add shm_size mem_limit cpus working_dir".split(" ");

/** What only keeps a container alive. */
const IDLE = /\b(sleep|tail -f|cat$)|^(\/bin\/)?(ba|z)?sh$/;

/** Says which keys are left out: all but those that every service has, and `used`. */
export function noteRest(
  translation: Translation,
  name: string,
  it: ComposeService,
  used: string[] = [],
): void {
  for (const [key, value] of Object.entries(it)) {
    const isShared = key === "network_mode" && it.network_mode!.startsWith("service:");
    const isKnown = [...OF_ALL, ...used, ...NEEDLESS].includes(key) || key.startsWith("x-");
    if (value === null || isShared || isKnown) continue;
    const why = key === "ports"
      ? "forwardPorts publishes one"
      : "a sandbox cannot safely be given that";
    translation.leaveOut(`${key} of the service ${name}`, why);
  }
}

/** A name with no value is a variable of this machine. */
export function withValues(values: Record<string, string | null> = {}): Record<string, string> {
  return Object.fromEntries(
    Object.entries(values).map(([name, value]) => [name, value ?? `\${localEnv:${name}}`]),
  );
}

export interface MainService {
  /** In the terms of a devcontainer.json that has no Compose. */
  image: Pick<Document, "image" | "build">;
  options: EngineOptions;
  workspace: AskedMount;
}

export function mainService(
  translation: Translation,
  name: string,
  it: ComposeService,
): MainService {
  noteRest(translation, name, it, OF_MAIN);
  if (it.command?.length && !IDLE.test(it.command.join(" "))) {
    translation.leaveOut(`the command of the service ${name}`, "put it in postStartCommand");
  }
  const mounts = (it.volumes ?? []).map(({ read_only, ...rest }) => ({
    ...rest,
    readonly: read_only,
  }));
  const shows = ({ type, source = "" }: AskedMount) => {
    const path = type === "bind" && translation.literal(source, true);
    return path && isWithin(translation.project.root, realPath(path)) ? path.length : 0;
  };
  const [workspace] = mounts.filter(shows).sort((a, b) => shows(b) - shows(a));
  const { context = ".", dockerfile = "Dockerfile", args, target, ...rest } = it.build ?? {};
  for (const key of Object.keys(rest)) {
    translation.leaveOut(
      `build.${key} of the service ${name}`,
      "a build cannot safely be given that",
    );
  }
  const folder = it.build && translation.path("build.context", context);
  return {
    image: folder
      ? {
        build: {
          context: folder,
          dockerfile: resolve(folder, dockerfile),
          args: withValues(args),
          target,
        },
      }
      : { image: it.image },
    workspace: workspace ?? { type: "none", target: "" },
    options: {
      entry: {
        containerEnv: withValues(it.environment),
        containerUser: it.user,
        capAdd: it.cap_add,
      },
      mounts: mounts.filter((mount) => mount !== workspace),
      ports: (it.ports ?? []).map(({ host_ip: ip, published, target, protocol }) =>
        `${ip ? `${ip.includes(":") ? `[${ip}]` : ip}:` : ""}${
          published || target
        }:${target}/${protocol}`
      ),
      resources: {
        memory: it.mem_limit && size(it.mem_limit),
        shm: it.shm_size && size(it.shm_size),
        cpus: it.cpus ? Number(it.cpus) : undefined,
      },
    },
  };
}

/** Compose's services: one becomes the sandbox, and the others run beside it. */

import { isWithin, realPath } from "../../../../lib/files.ts";
import { resolve } from "node:path";
import type { Settings } from "../../schema/sandbox.ts";
import type { ComposeService, ComposeServices } from "./compose_program.ts";
import type { Document } from "./document.ts";
import { modelValue } from "./envs.ts";
import type { AskedMount } from "./mounts.ts";
import { type RunOptions, size } from "./run_args.ts";
import type { Translation } from "./translation.ts";

/** All share one network, and start and stop together. */
const NEEDLESS = `networks depends_on links expose restart container_name init tty stdin_open labels
  logging profiles pull_policy stop_grace_period stop_signal healthcheck env_file`.split(/\s+/);

const OF_BOTH = ["image", "environment", "user", "volumes", "command"];
const OF_MAIN = [
  ...OF_BOTH,
  ..."build ports cap_add shm_size mem_limit cpus working_dir".split(" "),
];

/** What only keeps a container alive. */
const IDLE = /\b(sleep|tail -f|cat$)|^(\/bin\/)?(ba|z)?sh$/;

function noteRest(
  translation: Translation,
  name: string,
  it: ComposeService,
  used: string[],
): void {
  for (const [key, value] of Object.entries(it)) {
    const isShared = key === "network_mode" && it.network_mode!.startsWith("service:");
    if (
      value === null || isShared || [...used, ...NEEDLESS].includes(key) || key.startsWith("x-")
    ) continue;
    const why = key === "ports"
      ? "forwardPorts publishes one"
      : "a sandbox cannot safely be given that";
    translation.leaveOut(`${key} of the service ${name}`, why);
  }
}

/** A name with no value is a variable of this machine. */
function withValues(values: Record<string, string | null> = {}): Record<string, string> {
  return Object.fromEntries(
    Object.entries(values).map(([name, value]) => [name, value ?? `\${localEnv:${name}}`]),
  );
}

export interface MainService {
  /** In the terms of a devcontainer.json that has no Compose. */
  image: Pick<Document, "image" | "build">;
  options: RunOptions;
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

/** Those that `runServices` names, or else all, with all that they and the main one depend on. */
function wanted(all: ComposeServices, main: string, named = Object.keys(all)): string[] {
  const names = new Set([main, ...named].filter((name) => Object.hasOwn(all, name)));
  for (const name of names) {
    for (const needed of Object.keys(all[name]!.depends_on ?? {})) {
      if (Object.hasOwn(all, needed)) names.add(needed);
    }
  }
  return [...names].filter((name) => name !== main);
}

type Service = NonNullable<Settings["services"]>[string];

function otherService(
  translation: Translation,
  name: string,
  it: ComposeService,
): Service | undefined {
  const leaveOut = (why: string) => void translation.leaveOut(`the service ${name}`, why);
  if (!/^(?!localhost$)[a-z][a-z\d_-]{0,39}$/.test(name)) {
    return leaveOut("its name is not a host's name");
  }
  if (it.build || !it.image) return leaveOut("a service cannot be built; name an image");
  if (it.entrypoint) return leaveOut("a service keeps its image's entrypoint");
  noteRest(translation, name, it, OF_BOTH);
  const fixed = (text: string) => translation.required(`services.${name}`, text);
  const envs = Object.entries(withValues(it.environment)).flatMap(([key, text]) => {
    const value = modelValue(translation, key, translation.parts(text), /^[A-Za-z_][\w.-]*$/);
    return value === undefined ? [] : [[key, value]];
  });
  const volume = (it.volumes ?? []).flatMap(({ type, target }) => {
    if (type === "volume") return [target];
    translation.leaveOut(
      `the mount at ${target} of the service ${name}`,
      "a service gets only volumes",
    );
    return [];
  });
  const [kind, ...test] = it.healthcheck?.disable ? [] : it.healthcheck?.test?.map(fixed) ?? [];
  return {
    image: fixed(it.image),
    envs: envs.length ? Object.fromEntries(envs) : undefined,
    command: it.command?.length ? it.command.map(fixed) : undefined,
    user: it.user && fixed(it.user),
    volume: volume.length ? volume : undefined,
    ready: kind === "CMD" ? test : kind === "CMD-SHELL" ? test.join(" ") : undefined,
  };
}

export function otherServices(
  translation: Translation,
  all: ComposeServices,
  { service, runServices }: Document,
): Settings["services"] {
  return Object.fromEntries(
    wanted(all, service!, runServices).flatMap((name) => {
      const translated = otherService(translation, name, all[name]!);
      return translated ? [[name, translated]] : [];
    }),
  );
}

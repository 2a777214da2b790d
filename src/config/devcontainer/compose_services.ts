/** Compose's other services, which run beside the sandbox. */

import { LOCAL_NAME, MAX_ALIASES } from "../tables/names.ts";
import type { Settings } from "../schema/sandbox.ts";
import { noteRest, withValues } from "./compose.ts";
import type { ComposeServices } from "./compose_program.ts";
import type { Document } from "./document.ts";
import { modelValue } from "./envs.ts";
import type { Translation } from "./translation.ts";

/**
 * Those that `runServices` names, or else all, with all that they and the main one depend on. Each
 * comes after those that it depends on, since that is the order in which they start.
 */
function wanted(all: ComposeServices, main: string, named = Object.keys(all)): string[] {
  const seen = new Set<string>();
  const withNeeded = (name: string): string[] => {
    if (seen.has(name) || !Object.hasOwn(all, name)) return [];
    seen.add(name);
    return [...Object.keys(all[name]!.depends_on ?? {}).flatMap(withNeeded), name];
  };
  return [main, ...named].flatMap(withNeeded).filter((name) => name !== main);
}

/** Another waits for its end, as for a migration's. */
function runsOnce(all: ComposeServices, name: string): boolean {
  return Object.values(all).some(({ depends_on }) =>
    depends_on?.[name]?.condition === "service_completed_successfully"
  );
}

/** Each name by which Compose would let the others reach it. */
function namesOf(all: ComposeServices, name: string): string[] {
  const { container_name, hostname, networks = {} } = all[name]!;
  const links = Object.values(all).flatMap(({ links = [] }) => links.map((it) => it.split(":")));
  return [
    name,
    container_name,
    hostname,
    ...Object.values(networks).flatMap((it) => it?.aliases ?? []),
    ...links.filter(([to]) => to === name).map(([, alias]) => alias),
  ].flatMap((it) => it?.toLowerCase() ?? []);
}

/** The names of the main service, and the further ones of those that run. */
export function aliasesOf(
  translation: Translation,
  all: ComposeServices,
  main: string,
  running: readonly string[],
): string[] | undefined {
  const aliases = new Set<string>();
  for (const service of [main, ...running]) {
    for (const name of namesOf(all, service).filter((it) => !running.includes(it))) {
      if (LOCAL_NAME.test(name) && aliases.size < MAX_ALIASES) aliases.add(name);
      else translation.leaveOut(`the name ${name} of the service ${service}`, "use localhost");
    }
  }
  return aliases.size ? [...aliases] : undefined;
}

type Service = NonNullable<Settings["services"]>[string];

function otherService(
  translation: Translation,
  all: ComposeServices,
  name: string,
): Service | undefined {
  const it = all[name]!;
  const leaveOut = (why: string) => void translation.leaveOut(`the service ${name}`, why);
  if (!LOCAL_NAME.test(name)) return leaveOut("its name is not a host's name");
  if (runsOnce(all, name)) return leaveOut("it runs only once; do its work in postCreateCommand");
  if (it.build || !it.image) return leaveOut("a service cannot be built; name an image");
  if (it.entrypoint) return leaveOut("a service keeps its image's entrypoint");
  noteRest(translation, name, it);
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
): Record<string, Service> {
  return Object.fromEntries(
    wanted(all, service!, runServices).flatMap((name) => {
      const translated = otherService(translation, all, name);
      return translated ? [[name, translated]] : [];
    }),
  );
}

/** From a service's config to its container. No I/O here. */

import { DEFAULT_CAPS } from "../../config/tables/capabilities.ts";
import type { Config, Service } from "../../config/model.ts";
import { referencedVariable } from "../../config/schema/variables.ts";
import type { ServiceSpec } from "../../engine/services.ts";
import type { Host } from "../../host/user.ts";
import { DEFAULT_SHM, HOSTNAME, hostsFile } from "../../sandbox/container_defaults.ts";
import { userNamespace } from "../../engine/container.ts";
import { LABELS } from "../../sandbox/sandbox.ts";
import type { SandboxRecord } from "../../sandbox/record.ts";
import type { Variables } from "../../sandbox/variables.ts";
import { hostsLines } from "./names.ts";
import { namesOf, SERVICE_LABEL } from "./slices.ts";

/** The sandbox that they run beside. */
export interface Neighbour
  extends Pick<SandboxRecord, "containers" | "engine" | "account" | "project" | "runsc"> {
  id: string;
  owner: string;
  hostAddress?: string;
}

/**
 * Official images start as root, give their data to a user and become that user. None of these
 * changes the rules or gets underneath them, and the rules know no uid, so any may be taken.
 */
const ROOT_CAPS = [...DEFAULT_CAPS, "NET_BIND_SERVICE", "SETPCAP"];

/** With no network there is no holder, and the sandbox's own namespace has only a loopback. */
export const joinedBy = ({ containers }: Pick<Neighbour, "containers">): string =>
  containers.holder ?? containers.main;

/** All that confines a container beside the sandbox. It has no path of the host. */
export function planBeside(
  config: Config,
  neighbour: Neighbour,
  suffix: string,
): Omit<ServiceSpec, "image" | "command" | "variables"> {
  const { id, owner, project, runsc, engine, account } = neighbour;
  const joined = `container:${joinedBy(neighbour)}`;
  return {
    name: `${neighbour.containers.main}-${suffix}`,
    labels: {
      [LABELS.id]: id,
      [LABELS.owner]: owner,
      [LABELS.project]: project,
      [SERVICE_LABEL]: id,
    },
    followsImage: true,
    network: joined,
    // The agent can often make a service run a program, so it must not be a way to the host's kernel.
    runsc,
    // runsc cannot join a user namespace, and need not.
    userns: runsc ? undefined : userNamespace(engine, account) && joined,
    hostname: HOSTNAME,
    hosts: hostsFile(neighbour.hostAddress) + hostsLines(namesOf(config)),
    caps: ROOT_CAPS,
    // Otherwise a service would be a way round the user's limits.
    shm: DEFAULT_SHM,
    ...config.resources,
  };
}

/** Those that name a variable which the host lacks are left out. */
export function serviceVariables({ envs }: Service, { env }: Pick<Host, "env">): Variables {
  const entries = Object.entries(envs).map(([name, text]) => {
    const variable = referencedVariable(text);
    return [name, variable ? env[variable] : text];
  });
  return Object.fromEntries(entries.filter(([, value]) => typeof value === "string"));
}

const volumeKey = (name: string, path: string): string => `${name}:${path}`;

export function planService(
  config: Config,
  neighbour: Neighbour,
  name: string,
  variables: Variables,
  volumeFor: (key: string) => string,
): ServiceSpec {
  const { image, command = [], user, volumes } = config.services[name]!;
  return {
    ...planBeside(config, neighbour, `service-${name}`),
    image,
    command,
    user,
    // podman would let another user keep them.
    ...user && !/^(root|0+)(:|$)/.test(user) && { caps: ["NET_BIND_SERVICE"] },
    binds: volumes.map((target) => ({
      source: volumeFor(volumeKey(name, target)),
      target,
      readonly: false,
      isVolume: true,
    })),
    variables: Object.keys(variables),
  };
}

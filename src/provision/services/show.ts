/** The services as `status` and `--dry-run` show them. */

import type { Config } from "../../config/model.ts";
import { creationArgv } from "../../engine/services.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { type Neighbour, planService, serviceVariables } from "./plan.ts";
import { hashOf, RUNNING_SERVICES, SERVICE_VOLUMES, servicesOf } from "./slices.ts";
import type { Survey } from "../../sandbox/plan_part.ts";
import { rowsOf, type Shown, type StatusView } from "../../sandbox/feature.ts";

export interface ServiceStatus {
  name: string;
  image: string;
  /** An "ended" one stopped by itself, and a "stopped" one with the sandbox. */
  state: "ready" | "not ready" | "ended" | "stopped" | "absent";
  exitCode: number | null;
  container: string | null;
  volumes: string[];
  /** Whether the config now says something else of it, or no longer has it. */
  changed: boolean;
}

/** Those that there are, and those that the config would add. */
async function serviceStatus(
  sandbox: Sandbox,
  isRunning: boolean,
  config?: Config,
): Promise<ServiceStatus[]> {
  const made = new Map(Object.entries(servicesOf(sandbox)));
  const wanted = new Map(Object.entries(config?.services ?? {}));
  const found = await sandbox.engine.containers(
    [...made.values()].map(({ container }) => container),
  );
  const names = [...new Set([...wanted.keys(), ...made.keys()])];
  return await Promise.all(names.map(async (name): Promise<ServiceStatus> => {
    const [record, service] = [made.get(name), wanted.get(name)];
    const { image, volumes } = record ?? service!;
    const info = found.find((it) => it.name === record?.container);
    const isReady = !info?.isPaused && sandbox.read(RUNNING_SERVICES).pids[name] === info?.pid;
    const whenUp = isReady ? "ready" : "not ready";
    const state = !info ? "absent" : info.isRunning ? whenUp : isRunning ? "ended" : "stopped";
    return {
      name,
      image,
      state,
      exitCode: state === "ended" ? info!.exitCode ?? null : null,
      container: info?.name ?? null,
      volumes,
      changed: !!config && !!record && record.hash !== (service && await hashOf(service)),
    };
  }));
}

function describeService(
  { name, image, state, exitCode, changed }: ServiceStatus,
  up: string,
): string {
  const how = { ended: `ended with status ${exitCode}`, absent: "not started" }[state as string];
  const next = changed
    ? `; its config has changed, and \`${up}\` follows it`
    : how
    ? `; \`${up}\` starts it`
    : "";
  return `${name} (${image}): ${how ?? state}${next}`;
}

export interface PlannedService {
  name: string;
  container: string[];
  variables: string[];
  ready: string[] | null;
}

/** It has no variable's value. */
export function plannedServices(
  { config, engine, slot: { host }, existing }: Survey,
  neighbour: Neighbour,
): Promise<PlannedService[]> {
  return Promise.all(
    Object.entries(config.services).map(async ([name, service]) => {
      const volumeFor = (key: string) =>
        existing?.read(SERVICE_VOLUMES)[key] ?? `ws-${neighbour.id}-new-${name}`;
      const spec = planService(config, neighbour, name, serviceVariables(service, host), volumeFor);
      return {
        name,
        container: await creationArgv(engine, spec),
        variables: [...spec.variables],
        ready: service.ready ?? null,
      };
    }),
  );
}

export async function showServices({ sandbox, isRunning, config }: StatusView): Promise<Shown> {
  const services = await serviceStatus(sandbox, isRunning, config);
  return {
    json: { services },
    rows: rowsOf("Services", services.map((it) => describeService(it, sandbox.command("up")))),
  };
}

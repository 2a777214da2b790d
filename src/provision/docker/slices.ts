/** What the record has of the sandbox's own Docker engine, and the places that both containers know. */

import { slice } from "../../sandbox/slice.ts";
import * as v from "valibot";

/** The client and the engine's socket. The sandbox has it read-only. */
export const DOCKER_FOLDER = "/opt/tools/docker";
export const DOCKER_SOCKET = `${DOCKER_FOLDER}/run/socket`;
export const USUAL_SOCKET = "/var/run/docker.sock";

/** The volumes at DOCKER_FOLDER and at /tmp. Absent for a container that has no engine. */
export const DOCKER = slice(
  "docker",
  "container",
  v.optional(v.object({ client: v.string(), tmp: v.optional(v.string()) })),
);

/** The volume with the engine's images, containers and volumes. */
export const DOCKER_DATA = slice("dockerData", "sandbox", v.optional(v.string()));

/** The engine's first process, once the engine has answered. */
export const DOCKER_PID = slice("dockerPid", "run", v.optional(v.number()));

export const engineName = ({ main }: { main: string }): string => `${main}-docker`;

/** What every container of a sandbox has, a service's too. */

import { HOST_NAMES } from "../config/tables/addresses.ts";

export const HOSTNAME = "devbox";

/** The engines' own 64 MB crashes a browser. Only what is written there takes memory. */
export const DEFAULT_SHM = "1g";

/** For local podman, which we keep from writing the file. */
export function hostsFile(host: string | undefined): string {
  const entries = [`127.0.0.1 localhost ${HOSTNAME}`, "::1 localhost"];
  return [...entries, ...host ? [`${host} ${HOST_NAMES.join(" ")}`] : [], ""].join("\n");
}

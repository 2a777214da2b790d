/** Deno knows only its own list of authorities, unless told of the machine's and a company's. */

import { stat } from "../../lib/files.ts";
import type { Host } from "./user.ts";

export function certificateVariables(env: Host["env"]): Record<string, string> {
  const extra = [env.DENO_CERT, env.NODE_EXTRA_CA_CERTS].find((path) => path && stat(path));
  return { DENO_TLS_CA_STORE: "system,mozilla", ...extra && { DENO_CERT: extra } };
}

/** For this process. It must come before the first request. */
export function trustHostCertificates(): void {
  for (const [name, value] of Object.entries(certificateVariables(Deno.env.toObject()))) {
    Deno.env.set(name, value);
  }
}

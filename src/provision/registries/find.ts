/** Turns the registries in the user's own settings into secrets that are good for downloads alone. */

import { createHash } from "node:crypto";
import type { BrokeredSecret, Registries } from "../../config/model.ts";
import type { Host } from "../../host/user.ts";
import { isKey } from "../../network/gateway/protocol.ts";
import { readCargo } from "./cargo.ts";
import { readNpm } from "./npm.ts";
import { readPython } from "./python.ts";
import { type Ecosystem, OwnSettings } from "./registry.ts";

/** `writable` are the folders whose files an agent could have written. */
export function listRegistries(host: Host, writable: readonly string[]): Ecosystem[] {
  const own = new OwnSettings(host, writable);
  return [readNpm(own), readPython(own), readCargo(own)];
}

/** `held` are the secrets whose keys a running sandbox has, though this terminal may lack them. */
export function findRegistries(
  host: Host,
  writable: readonly string[],
  held: readonly string[],
): Registries {
  const all = listRegistries(host, writable);
  const secrets: Record<string, BrokeredSecret> = {};
  for (const { name: kind, registries, elsewhere, except } of all) {
    for (const { url, credential: { scheme = "", value } = {} } of registries) {
      const folder = url.pathname.replace(/\/$/, "").replaceAll("*", "%2A");
      const id = createHash("sha256").update(url.origin + folder).digest("hex").slice(0, 6);
      const name = `${kind}_REGISTRY_${id}`.toUpperCase();
      const key = value && isKey(value) ? value : undefined;
      if (secrets[name]?.value) continue;
      secrets[name] = {
        upstream: url.origin,
        isFound: true,
        scheme,
        allow: [`${folder}/*`, ...elsewhere].map((path) => `GET ${path}`),
        except: except.map((path) => `* ${folder}${path}`),
        ...key ? { value: () => key } : held.includes(name) ? {} : { needsNone: true },
      };
    }
  }
  return { secrets, files: Object.assign({}, ...all.map(({ files }) => files)) };
}

/** Gives the container the host's certificate authorities, the sandbox's own, and the time zone. */

import { isWithin, stat } from "../../../lib/files.ts";
import { javaTrustStore } from "../../../lib/java_trust_store.ts";
import { writingScript } from "../../inside/delivery.ts";
import { authorityFile, ensureAuthority, readAuthority } from "../../sandbox/authority.ts";
import { readCertificates, SYSTEM_BUNDLES, systemCertificates } from "../../host/certificates.ts";
import { ZONES } from "../../host/time_zone.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { inside } from "../../inside/runner.ts";
import { printfFormat } from "../../../lib/shell_text.ts";
import {
  HAS_OLD_NODE,
  hasHostSettings,
  HOST_SETTINGS,
  TRUST_FOLDER,
  wantedSettings,
} from "./slices.ts";
import nodeWorkers from "./node_workers.cjs.txt" with { type: "text" };
import give from "./give.sh" with { type: "text" };
import { harmless } from "../../../lib/errors.ts";
import type { Start } from "../../sandbox/feature.ts";

const isZone = (name: string): boolean =>
  /^[\w+-]+(\/[\w+-]+)*$/.test(name) && !!stat(`${ZONES}/${name}`)?.isFile;

export async function makeAuthority({ record, slot }: Sandbox): Promise<void> {
  if (record.containers.holder) await ensureAuthority(slot);
}

/** Those that an image may lack. */
export function addedCertificates(sandbox: Sandbox): string[] {
  const own = authorityFile(sandbox.slot);
  const read = (path: string) => path === own ? [readAuthority(own)!.cert] : readCertificates(path);
  return [...new Set(wantedSettings(sandbox).certificates.flatMap(({ path }) => read(path)))];
}

export async function giveHostSettings(sandbox: Sandbox): Promise<void> {
  await makeAuthority(sandbox);
  if (hasHostSettings(sandbox)) return;
  const hostSettings = wantedSettings(sandbox);
  const { certificates, zone } = hostSettings;
  // A user who mounts something there has made their own arrangement.
  const isFree = (folder: string) =>
    !sandbox.record.binds.some(({ target }) =>
      isWithin(target, folder) || isWithin(folder, target)
    );
  const zoneFile = zone && isFree(ZONES) && isZone(zone) ? `${ZONES}/${zone}` : "";
  const zoneData = zoneFile && printfFormat(Deno.readFileSync(zoneFile));
  const sources = isFree("/etc/ssl") && isFree("/etc/pki") ? certificates : [];
  const added = sources.length ? addedCertificates(sandbox) : [];
  const all = [...systemCertificates(), ...added];
  const input = writingScript([
    { path: "added", data: added.join("") },
    { path: "node_workers.cjs", data: nodeWorkers },
    { path: "cacerts", data: await javaTrustStore([...new Set(all)]) },
  ]);
  const args = [zoneFile, zoneData, TRUST_FOLDER, ...sources.length ? SYSTEM_BUNDLES : []];
  await inside(sandbox, "root").run(give, args, { input });
  sandbox.write(HOST_SETTINGS, hostSettings);
}

export async function findOldNode({ sandbox, runCommand }: Start): Promise<void> {
  if (sandbox.read(HAS_OLD_NODE) !== undefined) return;
  const found = await runCommand(["node", "--version"], { maxBytes: 65_536, timeoutMs: 10_000 })
    .catch(harmless("it has no node"));
  sandbox.write(HAS_OLD_NODE, /^v(1[89]|2[01])\./.test(found?.stdout ?? ""));
}

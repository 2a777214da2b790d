/** Gives the container the host's certificate authorities, the sandbox's own, and the time zone. */

import { isWithin, stat } from "../../../lib/files.ts";
import { javaTrustStore } from "../../../lib/java_trust_store.ts";
import { writingScript } from "../../inside/delivery.ts";
import { authorityFile, ensureAuthority, readAuthority } from "../../sandbox/authority.ts";
import { readCertificates, SYSTEM_BUNDLES } from "../../host/certificates.ts";
import { ZONES } from "../../host/time_zone.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { inside } from "../../inside/runner.ts";
import { printfFormat } from "../../../lib/shell_text.ts";
import { hasHostSettings, HOST_SETTINGS, TRUST_FOLDER, wantedSettings } from "./slices.ts";
import give from "./give.sh" with { type: "text" };

const isZone = (name: string): boolean =>
  /^[\w+-]+(\/[\w+-]+)*$/.test(name) && !!stat(`${ZONES}/${name}`)?.isFile;

export async function makeAuthority({ record, slot }: Sandbox): Promise<void> {
  if (record.containers.holder) await ensureAuthority(slot);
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
  const own = authorityFile(sandbox.slot);
  const read = (path: string) => path === own ? [readAuthority(own)!.cert] : readCertificates(path);
  const added = [...new Set(sources.flatMap(({ path }) => read(path)))];
  const all = [...SYSTEM_BUNDLES.filter(stat).slice(0, 1).flatMap(read), ...added];
  const input = writingScript([
    { path: "added", data: added.join("") },
    { path: "cacerts", data: javaTrustStore([...new Set(all)]) },
  ]);
  const args = [zoneFile, zoneData, TRUST_FOLDER, ...sources.length ? SYSTEM_BUNDLES : []];
  await inside(sandbox, "root").run(give, args, { input });
  sandbox.write(HOST_SETTINGS, hostSettings);
}

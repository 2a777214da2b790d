/** Gives the container the host's certificate authorities and its time zone. */

import { isWithin, stat } from "../../../lib/files.ts";
import { readCertificates, SYSTEM_BUNDLES } from "../../host/certificates.ts";
import { ZONES } from "../../host/time_zone.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { inside } from "../../inside/runner.ts";
import { printfFormat } from "../../../lib/shell_text.ts";
import { hasHostSettings, HOST_SETTINGS, wantedSettings } from "./slices.ts";
import give from "./give.sh" with { type: "text" };

const isZone = (name: string): boolean =>
  /^[\w+-]+(\/[\w+-]+)*$/.test(name) && !!stat(`${ZONES}/${name}`)?.isFile;

export async function giveHostSettings(sandbox: Sandbox): Promise<void> {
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
  const input = [...new Set(sources.flatMap(({ path }) => readCertificates(path)))].join("");
  const args = [zoneFile, zoneData, ...sources.length ? SYSTEM_BUNDLES : []];
  await inside(sandbox, "root").run(give, args, { input });
  sandbox.write(HOST_SETTINGS, hostSettings);
}

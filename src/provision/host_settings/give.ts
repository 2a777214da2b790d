/** Gives the container the host's certificate authorities and its time zone. */

import { isWithin, stat } from "../../../lib/files.ts";
import { shellQuote } from "../../../lib/text.ts";
import { readCertificates, SYSTEM_BUNDLES } from "../../host/certificates.ts";
import { ZONES } from "../../host/time_zone.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { runAsRoot } from "../../inside/runner.ts";
import { hasHostSettings, HOST_SETTINGS, wantedSettings } from "./slices.ts";

/** Each bundle is replaced, never written through, since it may be a link into a mount. */
function certificateScript(paths: readonly string[]): string {
  const added = [...new Set(paths.flatMap((path) => readCertificates(path)))].join("");
  return `mkdir -p /etc/ssl/certs; [ -e ${SYSTEM_BUNDLES[0]} ] || ${
    SYSTEM_BUNDLES.slice(1).map((it) => `[ -e ${it} ] || `).join("")
  }: >${SYSTEM_BUNDLES[0]}
added=${shellQuote(added)}
for bundle in ${SYSTEM_BUNDLES.join(" ")}; do
  [ -e $bundle ] || continue
  { sed '/^# From the host$/,$d' $bundle; printf '\\n# From the host\\n%s' "$added"; } >$bundle.new
  chmod 644 $bundle.new; mv $bundle.new $bundle
done`;
}

function zoneScript(zone: string): string {
  const path = `${ZONES}/${zone}`;
  if (!/^[\w+-]+(\/[\w+-]+)*$/.test(zone) || !stat(path)?.isFile) return "";
  const octal = [...Deno.readFileSync(path)].map((byte) => `\\${byte.toString(8)}`).join("");
  return `[ -e ${path} ] || { mkdir -p ${
    path.replace(/\/[^/]*$/, "")
  }; printf '${octal}' >${path}; }`;
}

export async function giveHostSettings(sandbox: Sandbox): Promise<void> {
  if (hasHostSettings(sandbox)) return;
  const hostSettings = wantedSettings(sandbox);
  const { certificates, zone } = hostSettings;
  // A user who mounts something there has made their own arrangement.
  const isFree = (folder: string) =>
    !sandbox.record.binds.some(({ target }) =>
      isWithin(target, folder) || isWithin(folder, target)
    );
  const input = [
    "PATH=/usr/bin:/bin:$PATH; umask 022",
    certificates.length && isFree("/etc/ssl") && isFree("/etc/pki")
      ? certificateScript(certificates.map(({ path }) => path))
      : "",
    zone && isFree(ZONES) ? zoneScript(zone) : "",
  ].join("\n");
  await runAsRoot(sandbox, input);
  sandbox.write(HOST_SETTINGS, hostSettings);
}

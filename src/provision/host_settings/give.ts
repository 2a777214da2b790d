/** Gives the container the host's certificate authorities, its time zone and the project's path. */

import { isWithin, stat } from "../../../lib/files.ts";
import { shellQuote } from "../../../lib/text.ts";
import {
  changedAt,
  namedCertificates,
  readCertificates,
  SYSTEM_BUNDLES,
} from "../../host/certificates.ts";
import { timeZone, ZONES } from "../../host/time_zone.ts";
import { placesScript } from "../../lifecycle/plan/links.ts";
import type { HostSettings, Sandbox } from "../../sandbox/sandbox.ts";
import { runAsRoot } from "../../inside/runner.ts";

/** Programs that carry a list of their own are pointed at the system's, unless something else has. */
export const TRUST_PREAMBLE = `for bundle in ${SYSTEM_BUNDLES.join(" ")}; do
  [ -s $bundle ] || continue
  export ${
  ["NODE_EXTRA_CA_CERTS", "SSL_CERT_FILE", "REQUESTS_CA_BUNDLE"]
    .map((name) => `${name}="\${${name}:-$bundle}"`).join(" ")
}
  break
done`;

/** Where the image lacks the user's locale, text should still be UTF-8, and perl should not warn. */
export const LOCALE_PREAMBLE = `case $(locale 2>&1 >/dev/null) in *"Cannot set"*)
  unset LC_ALL $(locale 2>/dev/null | sed -n 's/^\\(LC_[A-Z]*\\)=.*/\\1/p'); export LANG=C.UTF-8 ;;
esac`;

export function usesHostImage({ record: { shape, engine } }: Sandbox): boolean {
  return shape.image === "host" && !engine.remote;
}

/** A terminal that lacks a variable must not take an authority away from a running agent. */
function wanted(sandbox: Sandbox): HostSettings {
  const { record, slot: { host } } = sandbox;
  const isForeign = !usesHostImage(sandbox);
  // The host image has the bundle as it was then.
  const isNews = (path: string) => isForeign || changedAt(path)! > Date.parse(record.createdAt);
  const paths = [
    ...record.hostSettings?.certificates.map(({ path }) => path) ?? [],
    ...SYSTEM_BUNDLES.filter(stat).slice(0, 1).filter(isNews),
    ...namedCertificates(host.env),
  ];
  return {
    certificates: [...new Set(paths)].map((path) => ({ path, changedAt: changedAt(path) })),
    zone: isForeign && !sandbox.isSnapshot ? timeZone(host.env) : undefined,
    places: placesScript(sandbox) || undefined,
  };
}

export function hasHostSettings(sandbox: Sandbox): boolean {
  const given = sandbox.record.hostSettings ?? { certificates: [] };
  return JSON.stringify(given) === JSON.stringify(wanted(sandbox));
}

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
  const hostSettings = wanted(sandbox);
  const { certificates, zone, places } = hostSettings;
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
    places && places !== sandbox.record.hostSettings?.places
      ? `chmod u+w / 2>/dev/null || :\n${places}`
      : "",
  ].join("\n");
  await runAsRoot(sandbox, input);
  sandbox.update({ hostSettings });
}

/** From a sandbox to its engine's container. No I/O here. */

import { encode } from "../../../lib/bytes.ts";
import { isWithin } from "../../../lib/files.ts";
import { joinScripts } from "../../../lib/shell_text.ts";
import type { Config } from "../../config/model.ts";
import { type Bind, ownerText } from "../../engine/container.ts";
import { volumeAt } from "../../engine/helpers.ts";
import type { ServiceSpec } from "../../engine/services.ts";
import { type Neighbour, planBeside } from "../services/plan.ts";
import { DOCKER_FOLDER, DOCKER_SOCKET } from "./slices.ts";
import RUNC from "./runc.sh" with { type: "text" };
import START from "./start.sh" with { type: "text" };

export const DATA_FOLDER = "/var/lib/engine";
/** In the sandbox's state folder. */
export const SECCOMP_FILE = "docker-seccomp.json";
const APPARMOR_PROFILE = "sandbox-docker";

/** Where the engine is root's, its containers' users are real ids. These are nobody's. */
const FIRST_SPARE_ID = 1_879_048_192;
const IDS = 65_536;

/** The ids that inner users get, as lines of /etc/subuid. Neither root nor `own` is among them. */
export function spareIds(own: number, isRootless: boolean): string {
  const last = own < IDS ? IDS : IDS - 1;
  const ranges = isRootless
    ? [[1, Math.min(own - 1, last)], [own + 1, last]]
    : [[FIRST_SPARE_ID, FIRST_SPARE_ID + IDS - 1]];
  return ranges.filter(([from, to]) => from! <= to!)
    .map(([from, to]) => `engine:${from}:${to! - from! + 1}\n`).join("");
}

/**
 * The sandbox's volumes, at the same places, and git's borrowed objects. It gets no shared folder:
 * in a mount namespace of its own, a container could remove or replace the file beneath any cover.
 */
export function sharedWithEngine(binds: readonly Bind[]): Bind[] {
  return binds.filter(({ isVolume, target }) => isVolume || isWithin(target, "/borrowed"))
    .map((it) => it.target === DOCKER_FOLDER ? { ...it, readonly: false } : it);
}

export interface EngineParts {
  image: string;
  /** The sandbox's own. */
  binds: readonly Bind[];
  data: string;
  /** The file with its system call filter. */
  seccomp: string;
  /** The authorities that pulls trust, besides Debian's. */
  certificates: string;
}

export function planEngine(config: Config, neighbour: Neighbour, parts: EngineParts): ServiceSpec {
  const { account, account: { uid, gid }, engine: { rootless, apparmor } } = neighbour;
  const files = {
    "etc/passwd": `engine:x:${uid}:${gid}::/:/bin/sh\n${uid ? "root:x:0:0::/:/bin/sh\n" : ""}`,
    "etc/subuid": spareIds(uid, rootless),
    "etc/subgid": spareIds(gid, rootless),
    "etc/project": config.workspace.target,
    "etc/ssl/certs/added.pem": parts.certificates,
    "usr/local/bin/runc": RUNC,
  };
  return {
    ...planBeside(config, neighbour, "docker"),
    image: parts.image,
    command: ["/bin/sh", "-c", joinScripts(START), "sh", DOCKER_SOCKET, DATA_FOLDER],
    user: ownerText(account),
    // Only the three programs of prepare_image.sh ever hold these.
    caps: ["SETUID", "SETGID", "SETFCAP", "NET_BIND_SERVICE"],
    seccomp: parts.seccomp,
    nests: { apparmor: apparmor ? APPARMOR_PROFILE : undefined },
    binds: [...sharedWithEngine(parts.binds), volumeAt(parts.data, DATA_FOLDER)],
    variables: [],
    files: Object.entries(files).map(([path, text]) => ({
      kind: "file",
      path,
      data: encode(text),
      mode: 0o755,
    })),
  };
}

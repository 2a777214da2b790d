/** Ports, capabilities, and all that would open the container wider than a sandbox may be. */

import { describeError } from "../../../lib/errors.ts";
import { ESCAPING_CAPS, FIREWALL_CAPS, KNOWN_CAPS } from "../tables/capabilities.ts";
import { parsePort, type Port } from "../schema/network_rules.ts";
import type { Document, Metadata } from "./document.ts";
import type { Translation } from "./translation.ts";

/**
 * On loopback, unless one names its address. `forwardPorts` may name a service, as in "db:5432",
 * and those share the sandbox's localhost.
 */
export function translatePorts(
  translation: Translation,
  entries: readonly Metadata[],
  published: readonly string[],
  services: readonly string[],
): Port[] | undefined {
  const ports = new Map<string, Port>();
  const forwarded = entries.flatMap(({ forwardPorts = [] }) => forwardPorts).map((text) => {
    const [host = "", port] = text.split(":");
    return ["localhost", "127.0.0.1", ...services].includes(host) ? port ?? text : text;
  });
  for (const text of [...forwarded, ...published]) {
    try {
      const [, service] = /^([a-z][\w-]*):\d+$/i.exec(text) ?? [];
      if (service) throw new Error(`no service ${service} is started`);
      const port = parsePort(translation.literal(text) ?? text);
      if (port["host-port"] < 1024) {
        throw new Error(`only root may listen there; try \`sandbox port add 8080:${port.port}\``);
      }
      ports.set(`${port["host-port"]}/${port.protocol}`, port);
    } catch (error) {
      translation.leaveOut(`the port ${text}`, describeError(error));
    }
  }
  return ports.size ? [...ports.values()] : undefined;
}

export function translateCaps(
  translation: Translation,
  entries: readonly Metadata[],
  isRoot: boolean,
): string[] | undefined {
  const asked = entries.flatMap(({ capAdd = [] }) => capAdd)
    .map((it) => it.toUpperCase().replace(/^CAP_/, ""));
  const caps = [...new Set(asked)].filter((cap) => {
    const reason = !KNOWN_CAPS.includes(cap)
      ? "there is no such capability"
      : ESCAPING_CAPS.includes(cap)
      ? "it would let the agent out of the sandbox"
      : FIREWALL_CAPS.includes(cap)
      ? "it would undo the firewall"
      : !isRoot && cap !== "NET_BIND_SERVICE" && "only root can hold one";
    if (reason) translation.leaveOut(`the capability ${cap}`, reason);
    return !reason;
  });
  return caps.length ? caps : undefined;
}

/** Says what has no place in the model at all. */
export function noteLeftOut(
  translation: Translation,
  file: Document,
  entries: readonly Metadata[],
): void {
  if (file.initializeCommand) {
    translation.leaveOut(
      "initializeCommand",
      "a project's config never runs a command on this machine",
    );
  }
  for (const key of file.unknownKeys ?? []) translation.leaveOut(key, "it is not a known key");
  for (const { id, privileged, securityOpt = [], entrypoint } of entries) {
    const of = id ? ` of ${id}` : "";
    if (privileged) {
      translation.leaveOut(`privileged${of}`, "it would let the agent out of the sandbox");
    }
    for (const option of securityOpt) {
      translation.leaveOut(`securityOpt ${option}${of}`, "a sandbox keeps its confinement");
    }
    if (entrypoint) {
      translation.leaveOut(`the entrypoint${of}`, "it would run as root at each start");
    }
  }
  if (entries.map((it) => it.overrideCommand).findLast((it) => it !== undefined) === false) {
    translation.leaveOut(
      "overrideCommand",
      "an image's own command never runs; use postStartCommand",
    );
  }
}

/** Value types that our schema and the other tools' schemas share. Each gives one canonical form. */

import * as z from "zod";
import { isTooLong, WORD_LIMIT } from "../../../lib/argument_limits.ts";
import { describeError } from "../../../lib/errors.ts";
import { isWithin } from "../../../lib/files.ts";
import { resolve } from "node:path";
import { closest } from "../../../lib/suggest.ts";
import { KNOWN_CAPS } from "../tables/capabilities.ts";
import { LANGUAGE_NAMES, type LanguageName, LANGUAGES } from "../tables/languages.ts";
import { AGENT_HOME, NAME_PATTERN, NAME_RULE, sizeInBytes } from "../tables/names.ts";
import * as rules from "./network_rules.ts";
import { parsePattern } from "./patterns.ts";
import { pastingSlip } from "../problems/slips.ts";
import { referencedVariable } from "./variables.ts";

/** Most of these become a program's argument or variable. */
export const text = z.string().refine((value) => !value.includes("\0"), "must not contain NUL")
  .refine((value) => !isTooLong(value), `is longer than ${WORD_LIMIT}`);
export const filled = text.min(1, "must not be empty");
export const line = filled.refine((value) => !/\p{Cc}/u.test(value), "must be one plain line");
export const name = z.string().regex(NAME_PATTERN, NAME_RULE);
export const variableName = z.string().regex(
  /^[A-Za-z_]\w*$/,
  "a variable's name has letters, digits and underscores, and does not start with a digit",
);

function readBy<T>(base: z.ZodString, parse: (value: string) => T): z.ZodType<T, string> {
  return base.transform((value, context) => {
    try {
      return parse(value);
    } catch (error) {
      context.addIssue({ code: "custom", message: describeError(error) });
      return z.NEVER;
    }
  });
}

/** A string, read by a parser that throws its reason. */
export function parsed<T>(parse: (value: string) => T): z.ZodType<T, string> {
  return readBy(z.string(), (value) => parse(value.trim()));
}

/** A table whose keys are all optional, and which has no others. */
export function table<Shape extends z.ZodRawShape>(shape: Shape) {
  return z.strictObject(shape).partial();
}

export function between(low: number, high: number): z.ZodNumber {
  const rule = `must be from ${low} to ${high}`;
  return z.int().min(low, rule).max(high, rule);
}

export function schemaVersion(newest: number): z.ZodNumber {
  return z.int().min(1, "must be at least 1")
    .max(newest, `is newer than this sandbox reads (${newest}); upgrade sandbox`);
}

/** podman reads these prefixes as paths on the host, not as names in a registry. */
const TRANSPORT = /^(dir|oci|sif|tarball|ostree|containers-storage|docker-daemon|\w+-archive):/;

export const imageReference = parsed((value) => {
  if (/^[A-Za-z0-9][\w./:@-]{0,511}$/.test(value) && !TRANSPORT.test(value)) return value;
  throw new Error('expected "host" or an image reference such as "docker.io/library/debian:12"');
});

/** For a container that cannot be made of the host's /usr. */
export const ownImage = imageReference.refine(
  (it) => it !== "host",
  'must name an image, not "host"',
);

function parseContainerPath(value: string): string {
  if (!/^\/\P{Cc}*$/u.test(value)) throw new Error("the path inside must be absolute");
  const slip = pastingSlip(value);
  if (slip) throw new Error(`the path inside ${slip}`);
  if (/[,; ](ro|rw|read-?only)$/i.test(value)) {
    throw new Error('"ro" follows a colon: "SOURCE:/TARGET:ro"');
  }
  const path = resolve(value);
  if (/^\/($|(proc|sys)(\/|$)|dev$)/.test(path)) {
    throw new Error("the path inside must not be /, /dev, or under /proc or /sys");
  }
  return path;
}

function parseTarget(value: string): string {
  const rest = /^(?:~|\$HOME|\$\{HOME\})(\/.*)?$/s.exec(value);
  if (!rest) return parseContainerPath(value);
  const path = parseContainerPath(AGENT_HOME + (rest[1] ?? ""));
  if (!isWithin(path, AGENT_HOME)) throw new Error("the path inside leads out of ~");
  return `~${path.slice(AGENT_HOME.length)}`;
}

export const containerPath = parsed(parseContainerPath);
export const workspacePath = parsed((value) => {
  if (value === "host") return value;
  if (!value.startsWith("/")) throw new Error('the path inside must be absolute, or "host"');
  return parseContainerPath(value);
});
export const absolutePath = line.regex(/^\//, "must be an absolute path");
/** Each is tried on every path. */
const MAX_PATTERNS = 10_000;

export const patterns = z.array(readBy(line, parsePattern)).transform((lists) => lists.flat())
  .refine(
    (all) => all.length <= MAX_PATTERNS,
    `has more than the limit of ${MAX_PATTERNS} patterns; use * or name their folders`,
  );

export const mount = z.union([
  parsed((value) => {
    const match = /^(\P{Cc}+?):([^:]+?)(?::(ro|rw))?$/u.exec(value);
    if (!match || !/^(\/|~|\$\{?HOME)/.test(match[2]!)) {
      throw new Error('expected "SOURCE:/TARGET" or "SOURCE:/TARGET:ro"');
    }
    const target = parseTarget(match[2]!);
    return { source: match[1]!, target, readonly: match[3] === "ro", exclude: [] as string[] };
  }),
  z.strictObject({
    source: line.describe("A file or folder of the host."),
    target: parsed(parseTarget).describe("Where it appears inside. ~ is HOME there."),
    readonly: z.boolean().default(false).describe("The sandbox cannot change it."),
    exclude: patterns.prefault([]).describe(
      "gitignore patterns for files in it that must stay out.",
    ),
  }),
]);

export const command = z.union([
  text.transform((command) => ({ command, append: false })),
  z.strictObject({
    command: text.describe("The shell line."),
    append: z.boolean().default(false).describe(
      "Add it to the line that a weaker file gives, instead of replacing that.",
    ),
  }),
]);

export const envValue = text.refine(
  (value) =>
    value.split(":").every((it) => it === "${PATH}" || !it.includes("${")) ||
    referencedVariable(value) !== undefined,
  'a host variable must be the whole value, as in "${NAME}"',
);

const size = (least: string) =>
  parsed((value) => {
    const [, amount, unit] = /^(\d+(?:\.\d+)?) ?(?:([kmg])i?)?b?$/i.exec(value) ?? [];
    if (!amount || /\d$/.test(value)) {
      throw new Error('expected a number and one of b, k, m or g, as in "4g"');
    }
    const size = `${Number(amount)}${unit?.toLowerCase() ?? "b"}`;
    if (sizeInBytes(size) < sizeInBytes(least)) throw new Error(`must be at least "${least}"`);
    return size;
  });

export const resources = table({
  memory: size("6m").describe('The most memory, such as "4g". Defaults to no limit.'),
  cpus: z.number().min(0.01, "must be above 0").max(4096, "must be at most 4096").describe(
    "The most processor time, in cores. Defaults to no limit.",
  ),
  shm: size("1m").describe('The size of /dev/shm. Defaults to "1g".'),
});

const matching = (pattern: RegExp, rule: string) => z.string().regex(pattern, rule);

export const kubernetes = table({
  context: line.describe("One of kubectl's. Defaults to its current one."),
  namespace: matching(/^[a-z\d]([a-z\d-]{0,61}[a-z\d])?$/, "is not the name of a namespace")
    .describe("Where the pods and claims are made. Defaults to the context's."),
  "storage-class": matching(/^[a-z\d]([a-z\d.-]{0,251}[a-z\d])?$/, "is not the name of a class")
    .describe("For the sandbox's volume claim. Defaults to the cluster's."),
  storage: size("1m").describe('The size of that claim. Defaults to "20g".'),
  "node-selector": z.record(
    matching(/^([a-z\d.-]{1,253}\/)?[A-Za-z\d][\w.-]{0,62}$/, "is not the name of a label"),
    matching(/^([A-Za-z\d][\w.-]{0,62})?$/, "is not a label's value"),
  ).describe("Labels that the pod's node must have."),
  registry: matching(
    /^(?=localhost|[^/]*[.:])[a-z\d][a-z\d.-]{0,252}(:\d{1,5})?(\/[a-z\d][a-z\d._-]{0,62}){0,8}$/,
    'expected a host and perhaps a path, as in "registry.example.org/team"',
  ).describe("Where images are pushed, for the cluster to pull."),
});

export const capability = parsed((value) => {
  const cap = value.toUpperCase().replace(/^CAP_/, "");
  if (KNOWN_CAPS.includes(cap)) return cap;
  const guess = closest(cap, KNOWN_CAPS);
  throw new Error(`not a Linux capability${guess ? `; did you mean "${guess}"?` : ""}`);
});

export const caps = z.union([
  z.array(capability),
  z.strictObject({
    drop: z.array(capability).default([]).describe(
      "Linux capabilities to take from the engine's default set.",
    ),
    add: z.array(capability).default([]).describe("Linux capabilities to add to it."),
  }),
]);

export const lanRule = parsed((value) => {
  rules.parseLanRule(value);
  return value.replace("${alca:HOST_IP}", () => rules.HOST_TOKEN);
});

export const portNumber = between(1, 65535);
export const protocol = z.enum(["tcp", "udp"]).default("tcp");
export const bindAddress = parsed((value) =>
  value && (value === rules.EVERY_ADDRESS ? value : rules.parseBindAddress(value))
);

export function toPort(
  port: number,
  hostPort: number | undefined,
  hostIp: string,
  protocol: rules.Port["protocol"],
): rules.Port {
  return {
    port,
    "host-port": hostPort ?? port,
    ...rules.hostIpOf(hostIp),
    protocol,
  };
}

/** `usualAddress` is for a port that names none. */
export const shortPort = (usualAddress: string) =>
  [
    parsed((text) => rules.parsePort(text, usualAddress)),
    portNumber.transform((port) => toPort(port, port, usualAddress, "tcp")),
  ] as const;

export const policyRules = z.array(z.union([
  parsed(rules.parsePolicyRule),
  z.strictObject({
    host: parsed(rules.parsePolicyHost).describe("A name, a pattern with *, an address or a CIDR."),
    port: portNumber.optional().describe("The port on that host. Defaults to every port."),
  }),
]));

/** It stays text, so that what a file parses to is valid input again. */
export const requestRule = parsed((value) => (rules.parseRequestRule(value), value));

/** Debian's rule for names, with an optional architecture and version. Never an option or a path. */
export const osPackages = z.array(
  z.string().regex(
    /^[a-z0-9][a-z0-9+.-]*[a-z0-9+](:[a-z0-9]+)?(=[\w.+:~-]+)?$/,
    "not a Debian package name",
  ),
);

function language(name: LanguageName) {
  return z.strictObject({
    version: z.string().regex(/^[A-Za-z0-9][\w.+-]{0,63}$/, 'expected a version such as "3.12"')
      .describe("The version, as mise names it."),
    manager: z.enum(LANGUAGES[name].managers).default(LANGUAGES[name].managers[0]).describe(
      "The package manager to install with it.",
    ),
  }).describe(`Install ${name} in the image.`);
}

export const languages = table(
  Object.fromEntries(LANGUAGE_NAMES.map((name) => [name, language(name)])) as Record<
    LanguageName,
    ReturnType<typeof language>
  >,
);

export const buildArgs = z.record(variableName, text);

/** A part of a git identity. Angle brackets would end the field early. */
export const identity = line.regex(/^[^<>]*$/, 'must not contain "<" or ">"');

/** outrig's global file and its repository file. */

import * as z from "zod";
import { agentKeys, serversOfImage } from "../schema/agents.ts";
import * as field from "../schema/fields.ts";
import type { ContainerSettings, Settings } from "../schema/sandbox.ts";
import { literalPath } from "../schema/variables.ts";
import { servers, sidecars, translateServer } from "./outrig_servers.ts";

const { table, line } = field;

const hostPath = line.transform(literalPath);

const capList = z.array(field.capability)
  .refine((caps) => new Set(caps).size === caps.length, "names a capability twice");

const PROFILES = { default: [], "no-net-raw": ["NET_RAW"], "drop-all": ["ALL"] };

/** Only a value that asks for nothing is taken. */
const widening = (harmless: unknown) =>
  z.unknown().refine(
    (it) => JSON.stringify(it) === JSON.stringify(harmless),
    "would widen the sandbox, and is not supported; remove it",
  );

const security = table({
  devices: widening([]),
  unmask: widening([]),
  "no-new-privileges": widening(true),
  "capability-profile": z.enum(["default", "no-net-raw", "drop-all"]),
  "cap-drop": capList,
  "cap-add": capList,
}).superRefine((it, context) => {
  for (const cap of it["cap-add"]?.filter((cap) => it["cap-drop"]?.includes(cap)) ?? []) {
    context.addIssue({ code: "custom", path: ["cap-add"], message: `${cap} is in cap-drop too` });
  }
});

const container = table({
  "image-name": field.imageReference,
  dockerfile: hostPath,
  context: hostPath,
  "build-args": field.buildArgs,
  security,
  mcp: servers,
}).superRefine((it, context) => {
  const refuse = (message: string) => context.addIssue({ code: "custom", message });
  if (it["image-name"] === undefined) {
    if (!it.dockerfile || !it.context) refuse("needs image-name, or both dockerfile and context");
  } else if (it.dockerfile ?? it.context ?? it["build-args"]) {
    refuse("image-name cannot stand beside dockerfile, context or build-args; keep one shape");
  }
}).transform(({ dockerfile, context, security = {}, mcp, ...it }) => ({
  image: it["image-name"],
  build: dockerfile ? { dockerfile, context, args: it["build-args"] ?? {} } : undefined,
  caps: {
    drop: [...PROFILES[security["capability-profile"] ?? "default"], ...security["cap-drop"] ?? []],
    add: security["cap-add"] ?? [],
  },
  mcp,
} satisfies ContainerSettings));

const mount = z.strictObject({
  "host-path": hostPath,
  "container-path": field.containerPath,
  access: z.enum(["read-only", "read-write"]).default("read-only"),
}).transform((it) => ({
  source: it["host-path"],
  target: it["container-path"],
  readonly: it.access === "read-only",
  exclude: [],
}));

/** Later versions of outrig renamed these keys. Both spellings are read. */
const RENAMED = {
  images: "containers",
  "default-image": "default-container",
  "tool-call-max": "tool-call-cap",
  "tool-result-max": "tool-result-cap",
};
const RENAMED_IN_AGENT = { ...RENAMED, image: "container" };

function withLaterNames<Shape extends z.ZodRawShape>(shape: Shape, names: Record<string, string>) {
  const pairs = Object.entries(names).filter(([, old]) => old in shape);
  const later = Object.fromEntries(pairs.map(([name, old]) => [name, shape[old]!]));
  return table({ ...later, ...shape }).transform((input, context) => {
    const file = { ...input } as Record<string, unknown>;
    const spelled = (key: string) =>
      pairs.find(([name, old]) => old === key && name in input)?.[0] ?? key;
    for (const [name, old] of pairs.filter(([name]) => name in file)) {
      if (old in file) {
        context.addIssue({ code: "custom", path: [name], message: `is ${old} again; keep one` });
      }
      file[old] = file[name];
      delete file[name];
    }
    return { file: file as Partial<z.output<z.ZodObject<Shape>>>, spelled };
  });
}

function withServers(
  containers: Record<string, z.output<typeof container>>,
  named: z.output<typeof sidecars> | undefined,
  refuse: (path: string[], message: string) => void,
): Settings["containers"] {
  const each = <A, B>(from: Record<string, A>, to: (value: A, key: string) => B) =>
    Object.fromEntries(Object.entries(from).map(([key, value]) => [key, to(value, key)]));
  return each(containers, (it, name) => ({
    ...it,
    mcp: it.mcp &&
      each(
        it.mcp,
        (written, server) =>
          translateServer(
            written,
            { containers, sidecars: named },
            (key, message) => refuse([name, "mcp", server, key], message),
          ),
      ),
  }));
}

function fileSchema(isGlobal: boolean): z.ZodType<Settings> {
  const policy = <Rule extends z.ZodType>(rule: Rule) =>
    rule.refine(() => isGlobal, "may be set in outrig's global file only; move it there");
  return withLaterNames({
    ...agentKeys,
    agents: z.record(
      line,
      withLaterNames(agentKeys.agents.valueType.shape, RENAMED_IN_AGENT).transform(({ file }) =>
        file
      ),
    ),
    containers: z.record(field.name, container),
    sidecars,
    bindings: widening({}),
    workspace: table({
      "host-path": hostPath,
      "container-path": field.containerPath,
      mounts: z.array(mount),
    }),
    network: table({
      mode: z.enum(["default", "audit", "filter"]),
      default: policy(z.enum(["allow", "deny"])),
      allow: policy(field.policyRules),
      deny: policy(field.policyRules),
    }),
  }, RENAMED).transform((
    { file: { workspace = {}, sidecars, bindings: _, ...same }, spelled },
    context,
  ): Settings => ({
    ...same,
    ...same.containers &&
      {
        containers: withServers(
          same.containers,
          sidecars,
          (path, message) =>
            context.addIssue({ code: "custom", path: [spelled("containers"), ...path], message }),
        ),
      },
    mounts: workspace.mounts,
    workspace: isGlobal
      ? {}
      : { source: workspace["host-path"], path: workspace["container-path"] },
  }));
}

const TUNING =
  /^(subagent[\w-]*|children-max|model-concurrency-max|requests-max|token-budget|events|host|repo)$/;

/** Whether an unknown key can concern only outrig's own agent. What `[repo]` allows, we ask about. */
export function onlyTunes(path: readonly unknown[]): boolean {
  const [table, , key] = path.map(String);
  if (path.length === 1) return TUNING.test(table!);
  // On a local provider these are a mistake.
  return path.length === 3 && /^(agents|models|providers)$/.test(table!) &&
    !/^(base-url|api-key)$/.test(key!);
}

export const globalSchema = fileSchema(true);
export const repositorySchema = fileSchema(false);

/** The file in an image. Other programs may keep tables of their own there. */
export const imageSchema = z.object({ mcp: serversOfImage.optional() });

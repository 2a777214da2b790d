/** `.alca.toml`, and the files that it extends and includes. */

import * as z from "zod";
import * as field from "../schema/fields.ts";
import { EVERY_ADDRESS } from "../schema/network_rules.ts";
import { RUNTIMES } from "../tables/names.ts";
import type { Settings } from "../schema/sandbox.ts";

const { table, line } = field;

const env = z.union([
  field.envValue.transform((value) => ({ value, "override-on-enter": false })),
  z.strictObject({ value: field.envValue, override_on_enter: z.boolean().default(false) })
    .transform((it) => ({ value: it.value, "override-on-enter": it.override_on_enter })),
]);

/** Unlike ours, one without an address is on all of them. */
const port = z.union([
  ...field.shortPort(EVERY_ADDRESS),
  z.strictObject({
    port: field.portNumber,
    hostPort: field.portNumber.optional(),
    hostIp: field.bindAddress.optional(),
    protocol: field.protocol,
  }).transform((it) => field.toPort(it.port, it.hostPort, it.hostIp || EVERY_ADDRESS, it.protocol)),
]);

const unsupported = (why: string) => z.unknown().refine(() => false, `is not supported: ${why}`);

export const schema = table({
  extends: z.array(line),
  includes: z.array(line),
  image: field.imageReference,
  workdir: field.containerPath,
  workdir_exclude: field.patterns,
  runtime: z.enum(RUNTIMES),
  commands: table({ up: field.command, enter: field.command }),
  mounts: z.array(field.mount),
  resources: field.resources.extend({ cpus: field.between(1, 4096).optional() }),
  envs: z.record(field.variableName, env),
  caps: field.caps,
  network: table({
    "lan-access": z.array(field.lanRule),
    ports: z.array(port),
    proxy: unsupported("remove it"),
  }),
  hooks: unsupported("a project's config never runs a command on the host; run it yourself"),
}).transform(({ workdir, workdir_exclude, hooks: _, ...same }): Settings => ({
  ...same,
  workspace: { path: workdir, exclude: workdir_exclude },
}));

/** `[services.NAME]` in `sandbox.toml`. */

import * as z from "zod";
import * as field from "./fields.ts";

/** It becomes a host name inside. With no dot, it cannot stand in for a host on the internet. */
const serviceName = z.string().regex(
  /^(?!localhost$)[a-z][a-z\d_-]{0,39}$/,
  'a service\'s name is a small letter, then up to 39 of them, digits, "_" and "-", and is not "localhost"',
);

/** No shell has to read these, and some images want dots in them. */
const variableName = z.string().regex(
  /^[A-Za-z_][\w.-]*$/,
  'a variable\'s name has letters, digits, "_", "." and "-", and starts with a letter or "_"',
);

const folder = field.containerPath.refine(
  (it) => !it.includes(":"),
  "is a folder inside, with no source and no colon; a service gets no folder of the host",
);

const service = z.strictObject({
  image: field.ownImage.describe("An image reference."),
  envs: z.record(variableName, field.envValue).optional()
    .describe('Variables: text, or "${NAME}" from the host.'),
  command: z.array(field.text).min(1, "must not be empty").optional()
    .describe("Replaces the image's CMD. The image's entrypoint still runs."),
  user: z.string().regex(/^\w[\w.-]*(:\w[\w.-]*)?$/, 'expected "USER" or "USER:GROUP"').optional()
    .describe("Replaces the image's USER."),
  volume: z.union([folder.transform((one) => [one]), z.array(folder)])
    .optional().describe("A folder inside, or a list of them, that is kept until `down`."),
  ready: z.union([field.filled, z.array(field.text).min(1, "must name a program")]).optional()
    .describe("Runs inside the service until it succeeds: a shell line, or a list of arguments."),
  "ready-timeout": field.between(1, 3600).optional()
    .describe("How many seconds `ready` may take to succeed. Defaults to 60."),
});

export const services = z.record(serviceName, service)
  .describe("Containers that run beside the sandbox, such as a database.");

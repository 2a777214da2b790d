/** `[services.NAME]` in `sandbox.toml`. */

import * as z from "zod";
import { LOCAL_NAME, MAX_ALIASES } from "../tables/names.ts";
import * as field from "./fields.ts";

const localName = (what: string) =>
  z.string().regex(
    LOCAL_NAME,
    `${what} is a small letter, then up to 39 of them, digits, "_" and "-", and is not "localhost"`,
  );

export const aliases = z.array(localName("an alias"))
  .max(MAX_ALIASES, `is past the limit of ${MAX_ALIASES} names`)
  .describe("Further names for the localhost that the sandbox and its services share.");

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

export const services = z.record(localName("a service's name"), service)
  .describe("Containers that run beside the sandbox, such as a database.");

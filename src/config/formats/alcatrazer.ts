/** `coding-environment.toml`, the recipe, and `.alcatrazer/config.toml`, the developer's own. */

import * as z from "zod";
import * as field from "../schema/fields.ts";
import type { Settings } from "../schema/sandbox.ts";

const { table } = field;

export const recipeSchema = table({
  schema_version: field.schemaVersion(1),
  os: table({ packages: field.osPackages }),
  languages: field.languages,
  startup: table({ commands: z.array(field.filled) }),
}).transform(({ os, languages, startup }): Settings => ({
  os,
  languages,
  commands: { start: startup?.commands },
}));

export const developerSchema = table({
  schema_version: field.schemaVersion(2),
  coding_environment_file: field.line,
  promotion: table({ name: field.identity, email: field.identity }),
  "promotion-daemon": table({
    // Checked but not used: commits are noticed as they are made.
    interval: z.number().positive("must be above 0"),
    verbosity: z.enum(["normal", "detailed"]),
    max_log_size: field.between(1, 1_048_576),
  }),
}).transform((file): Settings => ({
  extends: file.coding_environment_file ? [file.coding_environment_file] : undefined,
  promotion: {
    ...file.promotion,
    "log-detail": file["promotion-daemon"]?.verbosity,
    "log-size-kb": file["promotion-daemon"]?.max_log_size,
  },
}));

/** The keys of `sandbox.toml` that add to an image, or use what is in it. */

import * as z from "zod";
import * as field from "./fields.ts";

/** These two become words of shell lines. A home anywhere else would be a volume over root's files. */
const accountName = z.string().regex(
  /^(?!root$)[a-z_][\w.-]{0,31}$/i,
  "not an account's name",
);
const home = z.string().regex(/^\/home\/\w[\w.-]*$/, "must be a folder directly in /home");

export const account = z.strictObject({
  name: accountName.describe("The account's name in the image."),
  home: home.optional().describe("Its home folder. Defaults to /home/NAME."),
  groups: z.array(field.between(1, 65_533)).optional().describe(
    "The ids of the image's groups that it is in.",
  ),
}).describe("An account of the image to take over. `user` still decides its id.");

/** The reference CLI would put a variable of this machine in the place of `${…}`. */
const plain = field.text.refine((it) => !it.includes("${"), "must not hold a variable");
const featureId = plain.regex(
  /^(\.\.?\/\P{Cc}*|\w[\w.:/@+-]*)$/u,
  'expected a registry\'s name for a feature, or a folder that starts with "./"',
);

export const features = z.strictObject({
  install: z.record(featureId, z.record(z.string(), z.union([plain, z.boolean()])))
    .describe("By feature, its options."),
  order: z.array(featureId).optional().describe("Those to install first, in this order."),
  user: z.string().regex(/^\w[\w.-]*$/, "not an account's name").optional()
    .describe("The account that they are installed for."),
}).describe("Dev Container Features, which the `devcontainer` CLI adds to `image` or [build].");

/** A secret as the network's plan stores it: all but its key. */

import { LOGIN_SOURCE, TEXTS } from "../../sandbox/record.ts";
import * as v from "valibot";

const text = v.string();

export const PLANNED_SECRET = v.object({
  name: text,
  upstream: v.optional(text),
  command: v.optional(TEXTS),
  everyMs: v.optional(v.number()),
  login: v.optional(LOGIN_SOURCE),
  file: v.optional(text),
  needsNone: v.optional(v.boolean()),
  header: v.optional(text),
  scheme: v.optional(text),
  allow: v.optional(TEXTS),
  except: v.optional(TEXTS),
});

export type PlannedSecret = v.InferOutput<typeof PLANNED_SECRET>;

/** Whether the supervisor must be handed its key, and cannot read it by itself. */
export const needsKey = (
  { upstream, login, file, needsNone }: Omit<PlannedSecret, "name">,
): boolean => !!upstream && !login && !file && !needsNone;

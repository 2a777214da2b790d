/** The config's `volumes`. */

import { TEXT_BY_NAME } from "../../sandbox/record.ts";
import { slice } from "../../sandbox/slice.ts";
import * as v from "valibot";

/** Their names, by their places inside. One that the config has dropped stays until `down`. */
export const VOLUMES = slice("volumes", "sandbox", v.optional(TEXT_BY_NAME, {}));

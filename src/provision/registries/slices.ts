import { TEXT_BY_NAME } from "../../sandbox/record.ts";
import { slice } from "../../sandbox/slice.ts";
import * as v from "valibot";

/** The settings that have been written into HOME, by their paths from there. */
export const REGISTRY_FILES = slice("registryFiles", "sandbox", v.optional(TEXT_BY_NAME, {}));

import { TEXT_BY_NAME } from "../../sandbox/record.ts";
import { slice } from "../../sandbox/slice.ts";
import * as v from "valibot";

/** They tell the package managers where their stores are. */
export const STORE_VARIABLES = slice("storeVariables", "container", v.optional(TEXT_BY_NAME, {}));

import { type AskedBind, TEXT_BY_NAME } from "../../sandbox/record.ts";
import { slice } from "../../sandbox/slice.ts";
import * as v from "valibot";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import type { SupervisorCall } from "../../sandbox/supervisor_calls.ts";

/** They tell the package managers where their stores are. */
export const STORE_VARIABLES = slice("storeVariables", "container", v.optional(TEXT_BY_NAME, {}));

/** Has the supervisor give the project copies of the packages that are linked to the user's store. */
export const COPY_LINKED: SupervisorCall<object, void> = { name: "copy-linked" };

/** On another system the sandbox has packages of its own. */
export function sharedFolders({ record }: Sandbox): AskedBind[] {
  return record.askedBinds.filter(({ readonly, copy }) =>
    !readonly && !copy && !record.engine.remote
  );
}

/** The toolchains that a container with the host image was created with. */

import { TOOLCHAIN_NAMES } from "../../config/tables/names.ts";
import type { ToolchainFolder } from "./find.ts";
import { TEXTS } from "../../sandbox/record.ts";
import { type Slice, slice } from "../../sandbox/slice.ts";
import * as v from "valibot";

export const TOOLCHAIN_FOLDERS: Slice<ToolchainFolder[]> = slice(
  "toolchains",
  "container",
  v.optional(
    v.array(v.object({
      name: v.optional(v.picklist(TOOLCHAIN_NAMES)),
      index: v.number(),
      paths: TEXTS,
      source: v.optional(v.string()),
    })),
    [],
  ),
);

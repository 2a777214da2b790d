/** Settings that are understood but that this version cannot enforce. Each one stops the start. */

import { UsageError } from "../../lib/errors.ts";
import { bullets } from "../../lib/text.ts";
import type { Config } from "../config/model.ts";

export function unavailable({ tools }: Config): string[] {
  return tools.length
    ? ["tools: install the agent in the image, or under /usr for the host image"]
    : [];
}

export function refuseUnavailable(config: Config): void {
  const asked = unavailable(config);
  if (!asked.length) return;
  throw new UsageError(`the config asks for what this version cannot do yet:\n${bullets(asked)}`);
}

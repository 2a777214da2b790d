/** All pages of a server's tools, held to limits. */

import { type Client, isSpecType, type Tool } from "@modelcontextprotocol/client";
import * as z from "zod";
import { Failure } from "../../lib/errors.ts";
import { warn } from "../../lib/report.ts";

const MAX_TOOLS = 5000;
const MAX_PAGES = 1000;
const MAX_LIST_CHARACTERS = 16 * 1024 * 1024;

const page = z.object({ tools: z.unknown().optional(), nextCursor: z.string().optional() });

/** Older clients ask this of a schema, which is more than today's SDK does. */
const shape = z.object({
  properties: z.record(z.string(), z.object({})).optional(),
  required: z.array(z.string()).optional(),
}).optional();

/** One malformed tool would make a client refuse the list of every server. */
function isSound(tool: unknown): tool is Tool {
  return isSpecType.Tool(tool) &&
    [tool.inputSchema, tool.outputSchema].every((schema) => shape.safeParse(schema).success);
}

export async function listTools(client: Client, server: string): Promise<Tool[]> {
  const listed: unknown[] = [];
  let cursor: string | undefined;
  for (let pages = 0, size = 0; pages === 0 || cursor; pages++) {
    const { tools, nextCursor } = await client.request(
      { method: "tools/list", params: { cursor } },
      page,
    );
    if (!Array.isArray(tools)) throw new Failure("its list of tools is not a list");
    size += JSON.stringify(tools).length;
    if (
      listed.length + tools.length > MAX_TOOLS || pages === MAX_PAGES || size > MAX_LIST_CHARACTERS
    ) {
      throw new Failure(`it lists more than ${MAX_TOOLS} tools, ${MAX_PAGES} pages or 16 MiB`);
    }
    listed.push(...tools);
    cursor = nextCursor;
  }
  const sound = listed.filter(isSound);
  if (sound.length < listed.length) warn(`left out malformed tools of the server ${server}`);
  return [...new Map(sound.map((tool) => [tool.name, tool])).values()];
}

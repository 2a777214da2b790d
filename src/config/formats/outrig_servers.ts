/** outrig's MCP servers, which may run in a sidecar: a container with an image of its own. */

import * as z from "zod";
import {
  argv,
  callTimeout,
  type McpServer,
  serverName,
  serverVariables,
} from "../schema/agents.ts";
import * as field from "../schema/fields.ts";

const view = z.enum(["none", "primary"]);
const args = z.array(field.text);

export const servers = z.record(
  serverName,
  z.union([
    argv.transform((command) => ({ command, env: {} })),
    field.table({
      command: argv,
      image: field.ownImage,
      sidecar: field.name,
      args,
      view,
      "call-timeout-secs": callTimeout,
    })
      .extend({ env: serverVariables }),
  ]),
);

export const sidecars = z.record(
  field.name,
  field.table({
    args,
    view,
    workspace: z.string().refine(
      (it) => it === "none",
      'is not supported; with view = "primary" the server has the sandbox\'s files',
    ),
  }).extend({ image: field.ownImage }),
);

type Written = z.output<typeof servers>[string];

/** An image is one of the file's own if there is one of that name. `refuse` takes a key of the server's. */
export function translateServer(
  written: Written,
  file: { containers?: object; sidecars?: z.output<typeof sidecars> },
  refuse: (key: string, message: string) => void,
): McpServer {
  const { command, env, sidecar, ...inline } = written as Extract<Written, { sidecar?: string }>;
  const named = new Map(Object.entries(file.sidecars ?? {})).get(sidecar ?? "");
  const { image, args, view } = { ...named, ...inline };
  if (sidecar && !named) refuse("sidecar", `there is no [sidecars.${sidecar}] in this file`);
  else if (named && inline.image) refuse("image", "cannot stand beside sidecar; keep one");
  else if (!image && !command) refuse("command", "is missing");
  else if (!image && view === "primary") refuse("view", "needs an image; remove it");
  else if (command && inline.args) refuse("args", "cannot stand beside command; put them in it");
  const seconds = inline["call-timeout-secs"];
  const common = { env, ...seconds && { "call-timeout-secs": seconds } };
  if (!image) return { command, ...common };
  return {
    ...Object.hasOwn(file.containers ?? {}, image) ? { container: image } : { image },
    ...command ? { command } : args && { args },
    ...view === "primary" && { inside: true },
    ...common,
  };
}

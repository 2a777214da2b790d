import { gateway } from "./gateway.ts";
import { lifecycle } from "./lifecycle.ts";
import { mcp } from "./mcp.ts";
import { mirror } from "./mirror.ts";
import { peers } from "./peers.ts";
import { snapshot } from "./snapshot.ts";

const PARTS = { lifecycle, peers, snapshot, gateway, mirror, mcp };

const unknown = Deno.args.find((name) => !(name in PARTS));
if (unknown) {
  console.error(`there is no part ${unknown}; there are ${Object.keys(PARTS).join(", ")}`);
  Deno.exit(2);
}
for (const name of Deno.args.length ? Deno.args : Object.keys(PARTS)) await PARTS[name]();

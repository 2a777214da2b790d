/** Leads the remote engine's TCP port to its socket. The connection is broken by ending this. */

import { join, serve } from "../../lib/sockets.ts";
import { ENGINE_MACHINE } from "./addresses.ts";

serve(Deno.listen({ hostname: ENGINE_MACHINE.address, port: 2375 }), 1000, async (client) => {
  client.setNoDelay(true);
  await join(client, await Deno.connect({ transport: "unix", path: Deno.args[0] }));
});

/**
 * Our program in the sandbox's network namespace, where the agent can neither see nor signal it. It
 * loads and lists the rules, and moves bytes. It decides nothing, and knows no key.
 */

import { Channel } from "../../../lib/messages.ts";
import { run } from "../../../lib/process.ts";
import { pipeStream } from "../../../lib/sockets.ts";
import { listRules } from "../rules/firewall.ts";
import { type CompanionRequest, LINK_VERSION, MAX_CONTROL_BYTES } from "../link/protocol.ts";
import { companionEnd } from "../link/transport.ts";
import { deliver } from "./delivery.ts";
import { Relay } from "./relay.ts";
import { harmless } from "../../../lib/errors.ts";

/** Loading a locale takes these small programs longer than their work. */
const env = { LC_ALL: "C" };
const kernel = {
  nft: async (args: readonly string[], input?: string) =>
    (await run(["nft", ...args], { input, env })).stdout,
};

/** Returns when the link has ended. The rules stay. */
export async function runCompanion(socket?: string): Promise<void> {
  const link = await companionEnd(pipeStream(Deno.stdin.readable, Deno.stdout.writable), socket);
  const relay = new Relay(link);
  await new Channel(link.control, MAX_CONTROL_BYTES).answer(async (request: CompanionRequest) => {
    switch (request.call) {
      case "hello":
        return LINK_VERSION;
      case "load":
        await Promise.all([
          kernel.nft(["-f", "-"], request.rules),
          request.routes && run(["ip", "-batch", "-"], { input: request.routes, env }),
        ]);
        return listRules(kernel);
      case "list":
        return listRules(kernel);
      case "listen":
        return relay.listen(request.isDiverted, request.brokers, request.clients);
      case "deliver":
        return void deliver(link, request).catch(harmless("the gateway hangs up on whoever came"));
    }
  });
}

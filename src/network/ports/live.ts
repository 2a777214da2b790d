/** Ports that are forwarded without a word of config: by `port add`, or for one command. */

import { Failure } from "../../../lib/errors.ts";
import type { Port } from "../../config/schema/network_rules.ts";
import { formatPort } from "../../config/schema/network_text.ts";
import type { Unbound } from "../gateway/protocol.ts";
import { reportUnbound } from "../apply.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { connect } from "../../sandbox/supervisor_client.ts";
import { FORWARD } from "../calls.ts";
import { LIVE_PORTS } from "../slices.ts";

/** Forwards the ports until the result is disposed, or we end. */
export async function borrowPorts({ slot }: Sandbox, ports: Port[]): Promise<Disposable> {
  using stack = new DisposableStack();
  const channel = stack.use(await connect(slot));
  const unbound = await channel.ask<Unbound[]>({ call: FORWARD.name, ports });
  reportUnbound(
    unbound.filter(({ port }) => ports.map(formatPort).includes(formatPort(port))),
    ports,
  );
  return stack.move();
}

/** The added port that the user means: by all of its text, or by its number on either side. */
export function findLivePorts(sandbox: Sandbox, text: string, port: Port): Port[] {
  const live = sandbox.read(LIVE_PORTS);
  const exact = live.filter((it) => formatPort(it) === formatPort(port));
  const loose = live.filter((it) => [it["host-port"], it.port].includes(Number(text)));
  const found = exact.length ? exact : loose;
  if (found.length) return found;
  throw new Failure(
    `${text} was not forwarded by \`port add\``,
    "`sandbox port ls` lists the ports. To take away one of the config's, edit network.ports.",
  );
}

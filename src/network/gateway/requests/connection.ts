/** The connection to the upstream that goes with one of the client's. It is kept between requests. */

import { Agent } from "node:http";
import type { Duplex } from "node:stream";
import { toDuplex } from "../../../../lib/duplex.ts";
import type { Stream } from "../../../../lib/sockets.ts";
import { connectTls } from "../../../../lib/tls.ts";
import type { Place } from "../../rules/routes.ts";

export class UpstreamConnection extends Agent {
  #open?: () => Promise<Duplex>;

  constructor() {
    super({ keepAlive: true });
  }

  /** Says how to dial for the next request, should there be no connection to that place. */
  via({ host, isTls }: Place, dial: () => Promise<Stream>): this {
    this.#open = async () => toDuplex(isTls ? await connectTls(await dial(), host) : await dial());
    return this;
  }

  override createConnection(
    _: unknown,
    done?: (error: Error | null, stream: Duplex) => void,
  ): Duplex {
    this.#open!().then((stream) => done!(null, stream), (error) => done!(error, undefined!));
    // With nothing here, Node waits for `done`.
    return undefined!;
  }

  // Node's own would call methods that only a socket has.
  override keepSocketAlive(): boolean {
    return true;
  }

  override reuseSocket(_: Duplex, request: { reusedSocket: boolean }): void {
    request.reusedSocket = true;
  }
}

/**
 * The gateway's process. It starts the companion, and gives up starting programs before it reads a
 * byte from it. If the link breaks it ends, and the supervisor starts another.
 */

import { Failure } from "../../../../lib/errors.ts";
import { lstat, remove } from "../../../../lib/files.ts";
import { Channel, Disconnected } from "../../../../lib/messages.ts";
import { signal, start } from "../../../../lib/process.ts";
import { pipeStream } from "../../../../lib/sockets.ts";
import { within } from "../../../../lib/time.ts";
import { assumeRole } from "../../../host/permissions.ts";
import { type CompanionRequest, LINK_VERSION, MAX_CONTROL_BYTES } from "../../link/protocol.ts";
import { gatewayEnd } from "../../link/transport.ts";
import { Forwards } from "../forwards.ts";
import { Gateway } from "./gateway.ts";
import type { GatewayRequest, Launch } from "../protocol.ts";

async function lastWords(stream: ReadableStream<Uint8Array>): Promise<string> {
  let text = "";
  for await (const chunk of stream) text = (text + new TextDecoder().decode(chunk)).slice(-1000);
  return text.trim();
}

class Linked {
  readonly #forwards = new Forwards((request) => this.#ask(request));
  readonly #gateway: Gateway;
  readonly #companion: Deno.ChildProcess;
  readonly #said: Promise<string>;
  readonly #control: Promise<Channel>;
  readonly #hangUp: () => void;

  constructor(readonly launch: Launch) {
    const { argv, env } = launch.companion;
    this.#gateway = new Gateway(launch, this.#forwards);
    const streams = { stdin: "piped", stdout: "piped", stderr: "piped" } as const;
    this.#companion = start(argv, { ...streams, env, clearEnv: true });
    assumeRole("gateway");
    this.#said = lastWords(this.#companion.stderr);
    const pipe = pipeStream(this.#companion.stdout, this.#companion.stdin);
    this.#hangUp = pipe.closeWrite;
    this.#control = gatewayEnd(pipe, launch.shared, (stream) => this.#gateway.accept(stream))
      .then(
        (control) => new Channel(control, MAX_CONTROL_BYTES),
        () => Promise.reject(new Disconnected()),
      );
  }

  get broken(): Promise<unknown> {
    return this.#companion.status;
  }

  async #ask(request: CompanionRequest): Promise<unknown> {
    try {
      return await (await this.#control).ask(request);
    } catch (error) {
      if (!(error instanceof Disconnected)) throw error;
      const said = await within(2000, this.#said);
      throw new Failure(`the companion has ended${said ? `: ${said}` : ""}`);
    }
  }

  async handle(request: GatewayRequest): Promise<unknown> {
    switch (request.call) {
      case "launch":
      case "ping":
        // Its folder goes when the user logs out.
        if (!lstat(this.launch.sockets)) throw new Failure("the gateway's sockets are gone");
        if (await this.#ask({ call: "hello" }) === LINK_VERSION) return this.#gateway.isCarrying;
        throw new Failure("the companion is of another version");
      case "configure": {
        const { rules, secrets, routed, ports, clients = [] } = request.settings;
        this.#gateway.configure(request.settings);
        await this.#gateway.listenForWatchers();
        const isDiverted = rules.mode !== "default" || routed.length > 0;
        await this.#ask({ call: "listen", isDiverted, brokers: secrets.length, clients });
        return this.#forwards.set(ports);
      }
      default: {
        const listing = await this.#ask(request);
        return typeof listing === "string" ? listing : "";
      }
    }
  }

  async end(): Promise<void> {
    this.#gateway.endAll();
    this.#forwards.set([]);
    this.#hangUp();
    if (!await within(10_000, this.#companion.status)) signal(this.#companion, "SIGKILL");
    remove(this.launch.sockets);
  }
}

/** Returns when the supervisor has hung up, or the link has broken. */
export async function runGateway(): Promise<void> {
  const supervisor = new Channel(pipeStream(Deno.stdin.readable, Deno.stdout.writable), Infinity);
  const broken = Promise.withResolvers<unknown>();
  let linked: Linked | undefined;
  const answering = supervisor.answer(async (request: GatewayRequest) => {
    if (request.call !== "launch") return linked!.handle(request);
    await (linked = new Linked(request.launch)).handle(request);
    // Not before, so that the supervisor hears why a companion did not start.
    broken.resolve(linked.broken);
  });
  await Promise.race([answering, broken.promise]);
  await linked?.end();
}

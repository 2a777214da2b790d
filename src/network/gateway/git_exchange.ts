/** One request of git's. The gateway reads it and logs it, and the supervisor does the work. */

import { concat } from "../../../lib/bytes.ts";
import { describeError, Failure, harmless } from "../../../lib/errors.ts";
import { Channel, type Reply } from "../../../lib/messages.ts";
import { atSocket, pump, send, type Stream } from "../../../lib/sockets.ts";
import { type Flow, newFlow } from "./conn_log.ts";
import { isDenial } from "./policy.ts";
import type { GatewayContext } from "./context.ts";
import type { Action, Find, Listing, Pushed, Target } from "./git/protocol.ts";
import { errorPacket, extraRefsIn, pushOffer, pushReport, readUpdates } from "./git/wire.ts";

const RULE = "git.remote";

export type GitContext = Pick<GatewayContext, "log" | "policy">;

interface GitRequest extends Find {
  /** Whether it only asks what there is. */
  isFirst: boolean;
  isVersion2: boolean;
  /** What git expects before the refs. */
  preamble: Uint8Array;
  body: Stream;
  /** All of the body, unpacked and within a limit. */
  whole(): Promise<Uint8Array>;
}

/** What is to be sent back: these bytes, and then what `more` writes. */
interface Answer {
  bytes: Uint8Array;
  more?(client: Stream): Promise<void>;
}

export class GitExchange implements Disposable {
  readonly #flow: Flow;
  #channel?: Channel;
  #remote: string;

  constructor(readonly request: GitRequest, readonly context: GitContext) {
    const host = request.address.split("/")[0]!;
    this.#remote = request.address;
    const verdict = { action: "deny" as const, rule: RULE, host };
    this.#flow = newFlow({ service: "git", address: host, port: 443, state: "REJ", verdict });
  }

  #log(changes: Partial<Flow>, more: Partial<Flow["git"]> = {}): void {
    const git = { operation: this.request.service, remote: this.#remote, ...more };
    this.context.log.write({ ...this.#flow, ...changes, git });
  }

  async #find(socket: string): Promise<void> {
    const connect = Deno.connect as (to: Deno.UnixConnectOptions) => Promise<Deno.UnixConn>;
    const connection = await atSocket(socket, connect).catch(() => {
      throw new Failure("the supervisor does not answer", "The user can run `sandbox up`.");
    });
    this.#channel = new Channel(connection, Infinity);
    const { address, service } = this.request;
    const { remote, host, port } = await this.#channel.ask<Target>({ address, service });
    this.#remote = remote;
    const verdict = this.context.policy.onHost(host, port);
    Object.assign(this.#flow, { address: host, port, serverName: host, verdict });
    if (isDenial(verdict)) {
      throw new Failure(`${host} is denied by the rule ${verdict.rule}`);
    }
    Object.assign(this.#flow, { state: "S0", verdict: { action: "allow", rule: RULE, host } });
  }

  /** `write` sends what goes behind the message, and ends it. */
  async #act<Value>(action: Action, write = (to: Stream) => to.closeWrite()): Promise<Value> {
    const channel = this.#channel!;
    await channel.send(action);
    await write(channel.stream);
    const [reply] = await channel.receive<Reply<Value>>() ?? [];
    if (!reply || reply.error !== undefined) {
      throw new Failure(reply?.error ?? "the supervisor has gone");
    }
    return reply.value!;
  }

  async #fetch(): Promise<Answer> {
    const { isFirst, isVersion2, preamble } = this.request;
    const asked = await this.request.whole();
    this.#flow.sent = asked.length;
    // It is written while the answer is read, since git may answer before it has read all.
    const write = (to: Stream) =>
      Promise.resolve(
        void send(to, asked).then(() => to.closeWrite()).catch(
          harmless("git need not read all, and its answer says why"),
        ),
      );
    await this.#act({ call: "upload", isFirst, isVersion2, extraRefs: extraRefsIn(asked) }, write);
    const more = async (client: Stream) => {
      const state = await pump(this.#channel!.stream, client, (it) => this.#flow.received += it)
        .then(() => "SF" as const, () => "RSTO" as const);
      this.#log({ state });
    };
    return { bytes: isVersion2 ? new Uint8Array() : preamble, more };
  }

  async #push(): Promise<Uint8Array> {
    const { isFirst, preamble, body } = this.request;
    if (isFirst) return concat([preamble, pushOffer(await this.#act<Listing>({ call: "list" }))]);
    const updates = await readUpdates(body);
    // Before a large push, git sends an empty one to see whether it will be let in.
    if (!updates.length) return new Uint8Array();
    const pushed = await this.#act<Pushed>(
      { call: "push", updates },
      // What has arrived of a push that is cut off may be enough, so the log still needs the result.
      (to) => pump(body, to, (count) => this.#flow.sent += count).catch(() => to.closeWrite()),
    ).catch((error): Pushed => ({
      results: updates.map(() => ({ rule: RULE, failure: `sandbox: ${describeError(error)}` })),
      said: [],
    }));
    for (const [index, { rule, refusal, failure }] of pushed.results.entries()) {
      this.#log({
        state: refusal ? "REJ" : failure ? "RSTO" : "SF",
        sent: index ? 0 : this.#flow.sent,
        verdict: { action: refusal ? "deny" : "allow", rule, host: this.#flow.address },
      }, { ...updates[index], reason: (refusal ?? failure)?.replace(/^sandbox: |\n.*/gs, "") });
    }
    return pushReport(updates, pushed);
  }

  /** `socket` is the supervisor's. A refusal is an answer too, in a form that git prints. */
  async answer(socket: string): Promise<Answer> {
    try {
      await this.#find(socket);
      return this.request.service === "fetch" ? await this.#fetch() : { bytes: await this.#push() };
    } catch (error) {
      const reason = describeError(error);
      this.#log({}, { reason: reason.split("\n")[0] });
      const { service, isFirst } = this.request;
      return { bytes: errorPacket(`sandbox: ${reason}`, service === "push" && !isFirst) };
    }
  }

  [Symbol.dispose](): void {
    this.#channel?.[Symbol.dispose]();
  }
}

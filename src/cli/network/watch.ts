/** `net watch`. A question leaves the screen only by a key, so the agent cannot swap it for another. */

import { describeError, Failure, harmless } from "../../../lib/errors.ts";
import { Channel } from "../../../lib/messages.ts";
import { complain, tell } from "../../../lib/report.ts";
import { atSocket } from "../../../lib/sockets.ts";
import { count } from "../../../lib/text.ts";
import { sleep } from "../../../lib/time.ts";
import { formatPolicyRule, ruleForRequest } from "../../config/schema/network_text.ts";
import { normalName } from "../../network/gateway/sniff.ts";
import {
  HOLD_MS,
  MAX_WATCH_BYTES,
  WATCH_SOCKET,
  type WatchAnswer,
  type WatchEvent,
  type WatchQuestion,
} from "../../network/gateway/watch_protocol.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { isUp, revive } from "../../sandbox/supervisor_client.ts";
import { canAsk, stopAsking } from "../../../lib/ask.ts";
import { again, type Context, openProject } from "../invocation/context.ts";
import { KeyPresses, Quit } from "./key_presses.ts";
import { allow } from "./rules.ts";
import type { Handler } from "../invocation/options.ts";
import { NETWORK } from "../../network/slices.ts";

const CHOICES = "  [o] once   [s] this sandbox   [a] always   [n] no";
const LONG_NAME = 40;
const RECONNECT_MS = 30_000;

function ruleOf({ host, port, request }: WatchQuestion): string {
  return request
    ? ruleForRequest(host, port, request.method, request.path)
    : formatPolicyRule({ host, port });
}

/** Throws on anything but one host, port and path: the gateway reads the agent's bytes, and may be misled. */
export function describeQuestion(question: WatchQuestion): string {
  const { host, port, request, behind, dropped } = question;
  const isPlain = !request || /^\/[!-~]*$/.test(request.path);
  if (normalName(`${host}`) !== host || !Number.isInteger(port) || !isPlain) {
    throw new Failure("the gateway asked about something that is no host");
  }
  const ending = host.split(".").slice(-3).join(".").slice(-LONG_NAME);
  const notes = [
    /(^|\.)xn--/.test(host) && "Its xn-- stands for letters that may imitate another name.",
    host.length > LONG_NAME &&
    `A long name can carry data, and only its end says whose it is: ${ending}`,
    behind > 0 && `${count(Number(behind), "more question")} after this one.`,
    dropped > 0 && `Too many at once: ${count(Number(dropped), "connection")} refused unasked.`,
  ];
  return [`Allow ${ruleOf(question)}?`, ...notes.filter(Boolean)].join("\n  ");
}

function running({ slot }: Context): Sandbox | undefined {
  const sandbox = slot.load();
  return sandbox && isUp(sandbox) ? sandbox : undefined;
}

function requireFiltering(context: Context): void {
  const sandbox = running(context);
  const up = again(context, "up");
  if (!sandbox) {
    throw new Failure("the sandbox is not running", `Start it with \`${up} --network filter\`.`);
  }
  const plan = sandbox.read(NETWORK)?.plan;
  const mode = plan?.firewall ? plan.rules.mode : "none";
  if (mode !== "filter") {
    throw new Failure(
      `there is nothing to ask in the network mode "${mode}", only in "filter"`,
      `Set network.mode, or run \`${up} --network filter --rebuild\`.`,
    );
  }
  if (plan!.rules.fallback === "allow") {
    throw new Failure(
      'there is nothing to ask while network.default is "allow"',
      `Take that out of the config, and run \`${up}\`.`,
    );
  }
}

/** Nothing if the sandbox has stopped. A gateway that has ended is followed by another. */
async function reachGateway(context: Context): Promise<Channel | undefined> {
  for (const limit = Date.now() + RECONNECT_MS; Date.now() < limit; await sleep(200)) {
    if (!running(context)) return undefined;
    const channel = await atSocket(context.slot.path(WATCH_SOCKET), (to) => Deno.connect(to))
      .then(
        (connection) => new Channel(connection, MAX_WATCH_BYTES),
        harmless("it is tried again"),
      );
    const [greeting] = await channel?.receive<WatchEvent>() ?? [];
    if (greeting?.kind === "welcome") return channel;
    channel?.[Symbol.dispose]();
    if (greeting) {
      throw new Failure(
        "another `sandbox net watch` is watching this sandbox",
        "Answer there, or end that one first.",
      );
    }
  }
  throw new Failure(
    "the sandbox's gateway does not answer",
    `Run \`${again(context, "up")}\`, and try again.`,
  );
}

class Watch {
  #receiving?: Promise<WatchEvent | undefined>;

  constructor(readonly context: Context, readonly channel: Channel, readonly keys: KeyPresses) {}

  /** A key or an event, whichever comes first. Nothing once the gateway has gone. */
  async #next(): Promise<string | WatchEvent | undefined> {
    this.#receiving ??= this.channel.receive<WatchEvent>().then((message) => message?.[0]);
    const first = await Promise.race([this.keys.next(), this.#receiving]);
    if (typeof first === "object") this.#receiving = undefined;
    return first;
  }

  /** Says whether the rule is in force. */
  async #addRule(rule: string, save: boolean): Promise<boolean> {
    try {
      await this.keys.lend(async () => await allow({ ...this.context.options, save }, [rule]));
      return true;
    } catch (error) {
      complain(describeError(error));
      return false;
    }
  }

  /** Says whether to let the held connections through without a rule. Nothing if it went unanswered. */
  async #decide(question: WatchQuestion): Promise<boolean | undefined> {
    tell(`\n${describeQuestion(question)}`);
    const rule = ruleOf(question);
    await this.keys.awaitQuiet();
    tell(CHOICES);
    let isOver = false;
    for (let next; (next = await this.#next()) !== undefined;) {
      if (next === "o" || next === "n") {
        const done = next === "o" ? `Allowed ${rule} once.` : `Refused ${rule}.`;
        tell(isOver ? "Nothing was waiting any more." : done);
        return next === "o";
      }
      if (next === "s" || next === "a") {
        if (await this.#addRule(rule, next === "a")) return false;
        await this.keys.awaitQuiet();
        tell(`\n${describeQuestion(question)}\n${CHOICES}`);
      } else if (typeof next === "object" && next.kind === "over" && next.id === question.id) {
        isOver = true;
        tell(
          next.isLate
            ? `  Refused after ${HOLD_MS / 1000} s. s or a allows the next try; n goes on.`
            : "  A new rule has decided it. n goes on.",
        );
      }
    }
    return undefined;
  }

  /** Returns when the gateway has gone. Says whether that left a question on the screen. */
  async run(): Promise<boolean> {
    for (let next; (next = await this.#next()) !== undefined;) {
      if (typeof next === "string" || next.kind !== "question") continue;
      const isOnce = await this.#decide(next.question);
      if (isOnce === undefined) return true;
      await this.channel.send({ id: next.question.id, isOnce } satisfies WatchAnswer).catch(
        () => {},
      );
    }
    return false;
  }
}

export const watch: Handler = async (options) => {
  const context = await openProject(options);
  if (!canAsk()) {
    throw new Failure(
      "`sandbox net watch` needs a terminal, to read your keys from",
      `Without one, use \`${again(context, "net log")} --follow --denied\` and ` +
        `\`${again(context, "net allow")}\`.`,
    );
  }
  requireFiltering(context);
  await revive(running(context)!);
  // The agent can edit the config, and so could put a request for approval under the user's finger.
  stopAsking();
  using keys = new KeyPresses();
  try {
    for (let wasAsking = false;;) {
      using channel = await keys.lend(() => reachGateway(context));
      if (!channel) return tell("The sandbox has stopped.");
      if (wasAsking) {
        tell("  Refused, since the gateway has restarted. Any key goes on.");
        await keys.next();
      }
      tell(
        `Watching. A connection that no rule allows waits ${
          HOLD_MS / 1000
        } s for your key. q ends this.`,
      );
      wasAsking = await new Watch(context, channel, keys).run();
    }
  } catch (error) {
    if (!(error instanceof Quit)) throw error;
  }
};

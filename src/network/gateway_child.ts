/** One gateway process, and through it one link. */

import { authorityFile } from "../sandbox/authority.ts";
import { Failure } from "../../lib/errors.ts";
import { remove } from "../../lib/files.ts";
import { Channel, Disconnected } from "../../lib/messages.ts";
import { signal, start } from "../../lib/process.ts";
import { selfCommand, selfFootprint } from "../../lib/self.ts";
import { pipeStream } from "../../lib/sockets.ts";
import { within } from "../../lib/time.ts";
import { Sidecar } from "../engine/sidecar.ts";
import { volatileFolder } from "../host/user.ts";
import { ownProgram } from "../image/own_program.ts";
import { GIT_SOCKET } from "./gateway/git/protocol.ts";
import { type GatewayRequest, type Launch, TRAFFIC_LOG } from "./gateway/protocol.ts";
import { WATCH_SOCKET } from "./gateway/watch_protocol.ts";
import { MAX_CONTROL_BYTES } from "./link/protocol.ts";
import { companionName, type NetworkNamespace } from "./calls.ts";
import type { Sandbox } from "../sandbox/sandbox.ts";
import { shownInPlace } from "../engine/container.ts";
import { dirname } from "node:path";

/** Long enough for a container to start on a very slow machine. */
const TIMEOUT_MS = 300_000;

async function companionCommand(
  sandbox: Sandbox,
  { target, access }: NetworkNamespace,
  shared: string | undefined,
): Promise<Launch["companion"]> {
  const sidecar = new Sidecar(sandbox.engine, access, target);
  const args = ["__companion", ...shared ? [shared] : []];
  if (access.by === "nsenter") {
    const env = { ...selfFootprint().env, PATH: Deno.env.get("PATH") ?? "" };
    return { argv: await sidecar.inNetwork([...selfCommand(), ...args]), env };
  }
  const { command, env, image, binds } = await ownProgram(sandbox.engine, access.helper);
  const variables = {
    ...env,
    PATH: "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin",
  };
  const argv = await sidecar.inNetwork([...command, ...args], {
    name: companionName(sandbox),
    root: { image, binds },
    mounts: shared ? [shownInPlace(dirname(shared))] : [],
    env: variables,
    // It then ends with the holder, which is how we hear of that from another machine.
    seesJoinedProcesses: !access.isLocal && !!sandbox.record.containers.holder,
  });
  // The engine's client finds its daemon, its store and its ssh agent by these.
  return { argv, env: Deno.env.toObject() };
}

export class GatewayChild {
  readonly #process: Deno.ChildProcess;
  readonly #channel: Channel;
  #sockets?: string;
  hasEnded = false;
  readonly ended: Promise<unknown>;

  constructor(readonly env: Record<string, string>) {
    const streams = { stdin: "piped", stdout: "piped", stderr: "null" } as const;
    this.#process = start([...selfCommand(), "__gateway"], {
      ...streams,
      env: { ...env, PATH: Deno.env.get("PATH") ?? "" },
      clearEnv: true,
    });
    const pipe = pipeStream(this.#process.stdout, this.#process.stdin);
    this.#channel = new Channel(pipe, 2 * MAX_CONTROL_BYTES);
    this.ended = this.#process.status.then(() => {
      this.hasEnded = true;
      if (this.#sockets) remove(this.#sockets);
    });
  }

  get isLaunched(): boolean {
    return this.#sockets !== undefined;
  }

  /** A link that gives no answer in time counts as broken. */
  async ask<Value>(request: GatewayRequest, timeoutMs = TIMEOUT_MS): Promise<Value> {
    const asking = this.#channel.ask<Value>(request).then((value) => ({ value }));
    const reply = await within(timeoutMs, asking).catch((error) => {
      if (!(error instanceof Disconnected)) throw error;
    });
    if (reply) return reply.value;
    signal(this.#process, "SIGKILL");
    await this.ended;
    throw new Failure("the link to the sandbox has broken");
  }

  async launch(sandbox: Sandbox, namespace: NetworkNamespace): Promise<void> {
    const { slot, record } = sandbox;
    const sockets = this.#sockets = Deno.makeTempDirSync({
      dir: volatileFolder(slot.host),
      prefix: "ws-",
    });
    const shared = namespace.access.isLocal ? `${sockets}/link` : undefined;
    const log = {
      path: slot.path(TRAFFIC_LOG),
      session: slot.id,
      container: record.containers.main,
      isOutrig: record.flags.from === "outrig",
    };
    const companion = await companionCommand(sandbox, namespace, shared);
    const watch = slot.path(WATCH_SOCKET);
    await this.ask({
      call: "launch",
      launch: {
        companion,
        sockets,
        shared,
        watch,
        git: slot.path(GIT_SOCKET),
        authority: authorityFile(slot),
        log,
      },
    });
  }

  async end(): Promise<void> {
    this.#channel[Symbol.dispose]();
    if (!await within(15_000, this.ended.then(() => true))) signal(this.#process, "SIGKILL");
    await this.ended;
  }
}

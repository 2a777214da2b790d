/** Answers the gateway, on behalf of git inside. It is sent names and ids, and bytes that only git reads. */

import { concat } from "../../../lib/bytes.ts";
import { describeError, Failure, harmless } from "../../../lib/errors.ts";
import { makePrivateFolder } from "../../../lib/files.ts";
import { isOid } from "../../../lib/git.ts";
import { sha256 } from "../../../lib/hash.ts";
import { Channel } from "../../../lib/messages.ts";
import { join } from "node:path";
import { signal, start } from "../../../lib/process.ts";
import { deadline, pipeStream, pump, type Stream } from "../../../lib/sockets.ts";
import { Queue } from "../../../lib/time.ts";
import {
  type Action,
  EXTRA_REF,
  type Find,
  type Listing,
  MAX_ASKING_BYTES,
  MAX_UPDATES,
  type Target,
} from "../../network/gateway/git/protocol.ts";
import type { HostRepository } from "../../git/host_repository.ts";
import { withoutCredentials } from "../../git/config.ts";
import { Cache } from "./cache.ts";
import { endpointsOf, type RemoteEndpoint } from "../../git/remote_endpoints.ts";
import { push } from "./push.ts";
import type { PushRule } from "./push_rule.ts";
import { type Credentials, Transport } from "./transport.ts";

/** For the agent to send a pack, while every other fetch and push waits. */
const SENDING_MS = 600_000;

/** As things stand for one request. */
export interface ServedProject extends Omit<Credentials, "settings" | "covered"> {
  host: HostRepository;
  /** Where the caches are kept. */
  folder: string;
  rule: PushRule;
  maxBytes: number;
}

function endpointAt(host: HostRepository, { address, service }: Find): RemoteEndpoint {
  const endpoint = endpointsOf(host.settings)
    .find((it) => it.address === address && it.service === service);
  if (endpoint) return endpoint;
  throw new Failure(
    `${address} is not a remote that this project may ${
      service === "push" ? "push to" : "fetch from"
    }`,
    "Only the remotes of the user's own repository can be used.",
  );
}

async function cacheOf({ host, folder }: ServedProject, { url }: RemoteEndpoint): Promise<Cache> {
  // A new token leaves it the same remote.
  const own = join(folder, (await sha256(withoutCredentials(url))).slice(0, 12));
  makePrivateFolder(own);
  const lender = host.isWhole ? join(host.repository.common, "objects") : undefined;
  return new Cache(own, host.objectFormat, lender);
}

/** Nothing if there is more than `maxBytes`. It is read to its end all the same. */
async function readPack(from: Stream, maxBytes: number): Promise<Uint8Array | undefined> {
  using _ = deadline(from, SENDING_MS);
  const [buffer, chunks] = [new Uint8Array(256 * 1024), [] as Uint8Array[]];
  let size = 0;
  for (let read; (read = await from.read(buffer)) !== null;) {
    if ((size += read) <= maxBytes) chunks.push(buffer.slice(0, read));
  }
  return size <= maxBytes ? concat(chunks) : undefined;
}

async function upload({ git }: Cache, client: Stream, isFirst: boolean, isVersion2: boolean) {
  const child = start([
    "git",
    // A partial clone asks for single objects.
    ...["allowFilter", "allowAnySHA1InWant"].flatMap((it) => ["-c", `uploadpack.${it}=true`]),
    ...["upload-pack", "--stateless-rpc", ...isFirst ? ["--advertise-refs"] : [], git.folder],
  ], {
    cwd: git.folder,
    env: { ...git.env, PATH: "/usr/bin:/bin", GIT_PROTOCOL: isVersion2 ? "version=2" : "" },
    clearEnv: true,
    stdin: "piped",
    stdout: "piped",
    stderr: "null",
  });
  const pipes = pipeStream(child.stdout, child.stdin);
  pump(client, pipes).catch(harmless("git stops reading once it has the whole request"));
  await pump(pipes, client).catch(() => signal(child, "SIGKILL"));
  pipes.close();
  await child.status;
}

export class RemoteServer {
  /** So that the agent cannot have many helpers run at once, or many packs in memory. */
  readonly #queue = new Queue();

  /** `open` throws if the sandbox may not use its remotes now. */
  constructor(readonly open: () => Promise<ServedProject>) {}

  /** Gives the reply, and what is to be done after it. */
  async #act(find: Find, action: Action, client: Stream): Promise<[unknown, (() => unknown)?]> {
    // Once more, since the wait for a turn may have been long.
    const project = await this.open();
    const { host, rule, maxBytes } = project;
    const { settings, objectFormat, repository: { gitDir, common } } = host;
    const endpoint = endpointAt(host, find);
    const cache = await cacheOf(project, endpoint);
    const credentials = { ...project, settings, covered: [gitDir, common] };
    const transport = new Transport(endpoint, credentials, cache.folder);
    if (action.call === "upload" && find.service === "fetch") {
      const { isFirst, isVersion2 } = action;
      const extra = action.extraRefs.filter((it) => EXTRA_REF.test(it));
      if (isFirst || extra.length) await cache.refresh(transport, extra);
      return [null, () => upload(cache, client, isFirst, isVersion2)];
    }
    if (action.call === "list" && find.service === "push") {
      const { refs } = await cache.refresh(transport);
      return [{ objectFormat, refs: [...refs] } satisfies Listing];
    }
    const isPush = action.call === "push" && find.service === "push" &&
      action.updates.length <= MAX_UPDATES &&
      action.updates.every(({ from, to }) => isOid(from) && isOid(to));
    if (!isPush) throw new Failure("the request is malformed");
    const pack = await readPack(client, maxBytes);
    return [await push(cache, transport, { updates: action.updates, pack, maxBytes, rule })];
  }

  async answer(client: Stream): Promise<void> {
    const channel = new Channel(client, MAX_ASKING_BYTES);
    let afterwards: (() => unknown) | undefined;
    try {
      const [find] = await channel.receive<Find>() ?? [];
      if (!find) return;
      const { remote, host, port } = endpointAt((await this.open()).host, find);
      await channel.send({ value: { remote, host, port } satisfies Target });
      const [action] = await channel.receive<Action>() ?? [];
      if (!action) return;
      const done = await this.#queue.run(() => this.#act(find, action, client));
      await channel.send({ value: done[0] });
      afterwards = done[1];
    } catch (error) {
      await channel.send({ error: describeError(error) });
      // The gateway reads the reply once it has sent all.
      await readPack(client, 0);
    }
    await afterwards?.();
  }
}

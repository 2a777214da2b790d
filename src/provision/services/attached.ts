/** A service that lasts for one session and talks on its standard streams, as an MCP server does. */

import { Failure, harmless } from "../../../lib/errors.ts";
import { randomHex } from "../../../lib/hash.ts";
import { signal, start } from "../../../lib/process.ts";
import { Queue, sleep } from "../../../lib/time.ts";
import type { Config } from "../../config/model.ts";
import { attachArgv, type ServiceSpec } from "../../engine/services.ts";
import type { Sink, Started } from "../../inside/job.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import type { Variables } from "../../sandbox/variables.ts";
import {
  containersBeside,
  createBeside,
  isService,
  neighbourOf,
  removeBeside,
  verifyStarted,
} from "./containers.ts";
import { planBeside } from "./plan.ts";
import { SERVICES, servicesOf } from "./slices.ts";

export type ServiceProgram = Pick<ServiceSpec, "image" | "entrypoint" | "command">;

export type AttachedService = Omit<Started, "signal">;

/** Our own turns at the lock need not be announced as another command's. */
const turns = new Queue();

/**
 * Makes a container, and gives it to `work` with the sandbox's lock held. Without the lock, another
 * command could be starting the sandbox anew, and the container would join it before the rules.
 */
export function withContainer<T>(
  { slot, record: before }: Sandbox,
  config: Config,
  program: ServiceProgram,
  variables: Variables,
  work: (container: string) => Promise<T>,
): Promise<T> {
  return turns.run(async () => {
    using _ = await slot.lock();
    const sandbox = slot.load();
    if (!sandbox || sandbox.record.running?.main.pid !== before.running!.main.pid) {
      throw new Failure("the sandbox has been stopped meanwhile");
    }
    // Those of a session that was killed.
    const left = (await containersBeside(sandbox)).filter((it) => !it.isRunning);
    await removeBeside(sandbox, left.filter((it) => !isService(sandbox, it)));
    sandbox.write(SERVICES, servicesOf(sandbox));
    const spec = {
      ...planBeside(config, await neighbourOf(sandbox), `server-${randomHex(4)}`),
      ...program,
      variables: Object.keys(variables),
      isAttached: true,
    };
    await createBeside(sandbox, spec, variables);
    return await work(spec.name);
  });
}

function attach({ engine }: Sandbox, container: string, sink: Sink): AttachedService {
  // Ctrl-C is for the turn, and the engine's client would pass it on.
  const child = start(attachArgv(engine, container), {
    stdin: "piped",
    stdout: "piped",
    stderr: "piped",
    detached: true,
  });
  const input = child.stdin.getWriter();
  let removing: Promise<void> | undefined;
  const remove = () =>
    removing ??= engine.removeContainers([container]).catch(
      harmless("it goes when the sandbox stops"),
    );
  const end = () => remove().then(() => signal(child, "SIGKILL"));
  const pass = async (stream: "stdout" | "stderr") => {
    for await (const chunk of child[stream]) await sink(chunk, stream);
  };
  const exited = Promise.all([pass("stdout"), pass("stderr")]).catch(end).then(async () => {
    const { code } = await child.status;
    await remove();
    return code;
  });
  return {
    exited,
    write: (bytes) => input.write(bytes).catch(harmless("`exited` tells of its end")),
    closeInput: () => void input.close().catch(harmless("it is closed already")),
    end,
  };
}

export function startAttached(
  sandbox: Sandbox,
  config: Config,
  program: ServiceProgram,
  variables: Variables,
  sink: Sink,
): Promise<AttachedService> {
  return withContainer(sandbox, config, program, variables, async (container) => {
    const attached = attach(sandbox, container, sink);
    // The lock is kept until it has joined. If it fails to, its container is removed.
    for (;; await sleep(100)) {
      const [info] = await sandbox.engine.containers([container]);
      if (!info || info.hasStarted) break;
    }
    await verifyStarted(sandbox, container);
    return attached;
  });
}

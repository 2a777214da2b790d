/** `port add`, `port rm` and `port ls`. */

import { describeError, Failure, harmless, UsageError } from "../../../lib/errors.ts";
import { print, printJson, progress } from "../../../lib/report.ts";
import { table } from "../../../lib/text.ts";
import { parsePort, type Port } from "../../config/schema/network_rules.ts";
import { formatPort } from "../../config/schema/network_text.ts";
import { reportUnbound, updateLivePorts } from "../../network/apply.ts";
import { borrowPorts, findLivePorts } from "../../network/ports/live.ts";
import { listPorts } from "../../network/show.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { ask, isUp } from "../../sandbox/supervisor_client.ts";
import { again, type Context, openProject } from "../invocation/context.ts";
import type { Handler } from "../invocation/options.ts";
import { CHECK_NETWORK } from "../../network/calls.ts";
import { LIVE_PORTS } from "../../network/slices.ts";

export function parsePorts(texts: readonly string[]): Port[] {
  return texts.map((text) => {
    try {
      return parsePort(text);
    } catch (error) {
      throw new UsageError(`"${text}": ${describeError(error)}`);
    }
  });
}

function describe(port: Port): string {
  const outside = formatPort(port).replace(/:\d+\/\w+$/, "");
  return `${outside} to port ${port.port}${port.protocol === "udp" ? " (UDP)" : ""}`;
}

/** For `run -p`. */
export async function forwardDuring(sandbox: Sandbox, ports: Port[]): Promise<Disposable> {
  const forwarding = await borrowPorts(sandbox, ports);
  for (const port of ports) progress(`Forwarding ${describe(port)} while this command runs.`);
  return forwarding;
}

function requireSandbox(context: Context): Sandbox {
  const sandbox = context.slot.load();
  if (sandbox) return sandbox;
  throw new Failure("this project has no sandbox", `Start one with \`${again(context, "up")}\`.`);
}

async function listed(sandbox: Sandbox): Promise<ReturnType<typeof listPorts>> {
  return listPorts(sandbox, isUp(sandbox) ? await ask(sandbox.slot, CHECK_NETWORK, {}) : undefined);
}

export const add: Handler = async (options, texts) => {
  const ports = parsePorts(texts);
  const context = await openProject(options);
  requireSandbox(context);
  using _ = await context.slot.lock();
  const sandbox = requireSandbox(context);
  const before = sandbox.read(LIVE_PORTS);
  const all = new Map([...before, ...ports].map((port) => [formatPort(port), port]));
  try {
    reportUnbound(await updateLivePorts(sandbox, [...all.values()]), ports);
  } catch (error) {
    await updateLivePorts(sandbox, before).catch(harmless("the first error says why"));
    throw error;
  }
  const when = isUp(sandbox) ? "" : ", once the sandbox is started";
  for (const port of ports) progress(`Forwarding ${describe(port)}${when}.`);
  if (options.json) printJson({ ports: await listed(sandbox) });
};

export const remove: Handler = async (options, texts) => {
  const ports = parsePorts(texts);
  const context = await openProject(options);
  requireSandbox(context);
  using _ = await context.slot.lock();
  const sandbox = requireSandbox(context);
  const gone = ports.flatMap((port, index) => findLivePorts(sandbox, texts[index]!, port));
  await updateLivePorts(sandbox, sandbox.read(LIVE_PORTS).filter((it) => !gone.includes(it)));
  for (const port of gone) progress(`No longer forwarding ${describe(port)}.`);
  if (options.json) printJson({ ports: await listed(sandbox) });
};

export const list: Handler = async (options) => {
  const sandbox = (await openProject(options)).slot.load();
  const ports = sandbox ? await listed(sandbox) : [];
  if (options.json) return printJson({ ports });
  const rows = ports.map(({ text, from, problem }) => [text, from, problem ?? "forwarded"]);
  print(
    rows.length ? table([["HOST:SANDBOX", "FROM", "STATE"], ...rows]) : "No port is forwarded.",
  );
};

import { describeError, Failure } from "../../lib/errors.ts";
import { runShowing } from "../../lib/process.ts";
import { progress } from "../../lib/report.ts";
import type { Engine } from "../engine/engine.ts";
import { traitsOf } from "../engine/traits.ts";

/** docker's reading of a short name. podman would ask, or refuse, depending on its config. */
export function qualified(reference: string): string {
  const [first = "", ...rest] = reference.split("/");
  if (rest.length && /[.:]|^localhost$/.test(first)) return reference;
  return `docker.io/${rest.length ? "" : "library/"}${reference}`;
}

/** Pulls an image unless the engine has it. Says whether it had to. `approve` may throw first. */
export async function ensurePulled(
  engine: Engine,
  reference: string,
  approve?: () => Promise<void>,
  remedy?: string,
): Promise<boolean> {
  if ((await engine.images([reference])).length) return false;
  await approve?.();
  if (!traitsOf(engine.facts).keepsImages) return false;
  progress(`Pulling ${reference}`);
  try {
    await runShowing((await engine.builder()).argv("pull", qualified(reference)));
  } catch (error) {
    throw new Failure(
      `could not pull ${reference}: ${describeError(error)}`,
      remedy ?? (engine.facts.remote
        ? "Check the name, and the network of the engine's machine. " +
          "`sandbox net helper install --base IMAGE` builds our own images on another base."
        : 'Check the name and your network, or set image = "host", which needs no download.'),
    );
  }
  return true;
}

import { describeError, Failure } from "../../lib/errors.ts";
import { runShowing } from "../../lib/process.ts";
import { progress } from "../../lib/report.ts";
import type { Engine } from "../engine/engine.ts";

/** docker's reading of a short name. podman would ask, or refuse, depending on its config. */
export function qualified(reference: string): string {
  const [first = "", ...rest] = reference.split("/");
  if (rest.length && /[.:]|^localhost$/.test(first)) return reference;
  return `docker.io/${rest.length ? "" : "library/"}${reference}`;
}

/** Pulls an image unless the engine has it. Says whether it had to. */
export async function ensurePulled(engine: Engine, reference: string): Promise<boolean> {
  if ((await engine.images([reference])).length) return false;
  progress(`Pulling ${reference}`);
  try {
    await runShowing(engine.argv("pull", qualified(reference)));
  } catch (error) {
    throw new Failure(
      `could not pull ${reference}: ${describeError(error)}`,
      'Check the name and your network, or set image = "host", which needs no download.',
    );
  }
  return true;
}

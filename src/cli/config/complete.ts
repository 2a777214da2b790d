/** Some configs depend on files that may be read only once that is approved, and on their image. */

import { Failure } from "../../../lib/errors.ts";
import { loginOf, writeImageFacts } from "../../config/read/image_facts.ts";
import { readProject } from "../../config/load/mod.ts";
import { resolveConfig, type Resolved } from "../../config/resolve/mod.ts";
import { describeImage } from "../../image/identity.ts";
import type { Context } from "../invocation/context.ts";

/** For the files, for the image, for its user's shell, and to see that nothing is left. */
const ROUNDS = 4;

async function isImageKnown({ sources: { image }, config }: Resolved): Promise<boolean> {
  const { facts, login } = image!;
  return facts?.of === await describeImage(config.image) && (!login || !!loginOf(facts, login));
}

/**
 * The whole config, whose own requests the caller has yet to ask for. `approve` throws unless the
 * user agrees to a config and to more requests. With `afresh`, an image that is known is looked at again.
 */
export async function completeConfig(
  context: Context,
  resolved: Resolved,
  approve: (resolved: Resolved, extra: readonly string[]) => Promise<void>,
  afresh: boolean,
): Promise<Resolved> {
  const { host, slot } = context;
  const { sources: { format }, flags } = resolved;
  const reread = async (withoutImage = false) =>
    resolveConfig(
      await readProject(context, format, { container: flags.container, withoutImage }),
      flags,
    );
  for (let round = 0; round < ROUNDS; round++, resolved = await reread()) {
    const { sources: { isPartial, image } } = resolved;
    if (isPartial) await approve(resolved, []);
    else if (image && (afresh || !await isImageKnown(resolved))) {
      const { inspectImage } = await import("../../image/inspect.ts");
      // What the last image asked for may be the very reason for another.
      const approveImage = async (extra: string[]) => approve(await reread(true), extra);
      writeImageFacts(
        host,
        image.key,
        await inspectImage(resolved, approveImage, slot.load()?.record.engine),
      );
      afresh = false;
    } else return resolved;
  }
  throw new Failure("the config kept changing while it was read", "Try again.");
}

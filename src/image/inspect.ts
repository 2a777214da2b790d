/** Gets the image of a config, and reads what it says of itself. */

import { run } from "../../lib/process.ts";
import { pullRequests } from "../config/approval/images.ts";
import { type ImageFacts, loginOf } from "../config/read/image_facts.ts";
import type { Resolved } from "../config/resolve/mod.ts";
import { detectEngine } from "../engine/select/detect.ts";
import type { Engine } from "../engine/engine.ts";
import type { EngineFacts } from "../engine/facts.ts";
import { openEngine } from "../engine/select/open.ts";
import { currentBuild, ensureBuilt, planBuild } from "./built_image.ts";
import { buildRequests, describeImage } from "./identity.ts";
import { probeLogin } from "./login_shell.ts";
import { ensurePulled } from "./pull.ts";
import { helperArgv } from "../engine/helpers.ts";
import PRINT_ACCOUNTS from "./print_accounts.sh" with { type: "text" };

const SEPARATOR = "\n--\n";

type Approve = (requests: string[]) => Promise<void>;

async function obtain(
  engine: Engine,
  resolved: Resolved,
  approve: Approve,
): Promise<string | undefined> {
  const { image } = resolved.config;
  if (image.kind === "reference") {
    await ensurePulled(engine, image.reference, () => approve(pullRequests(resolved)));
    return image.reference;
  }
  const build = await planBuild(resolved);
  if (build && !await currentBuild(engine, build)) {
    await approve(build.requests);
    await ensureBuilt(engine, build);
  }
  return build?.job.reference;
}

/** `approve` throws unless the user agrees. What is known of the same image is not asked again. */
export async function inspectImage(
  resolved: Resolved,
  approve: Approve,
  usual?: EngineFacts,
): Promise<ImageFacts> {
  const chosen = openEngine(await detectEngine(resolved.sources.host, resolved.config, usual));
  // A cluster does not say what is in an image.
  const engine = await chosen.builder();
  const { facts: known, login } = resolved.sources.image!;
  const of = await describeImage(resolved.config.image);
  const reference = await obtain(engine, resolved, approve);
  if (!reference) return { of, labels: {}, env: {}, user: "", passwd: "", group: "" };
  const { id, labels, env, user } = (await engine.images([reference]))[0]!;
  const isKnown = known?.id === id;
  if (isKnown && (!login || loginOf(known, login))) return { ...known, of };
  // The image was there already, perhaps, but its shell is started on the config's say.
  await approve(await buildRequests(resolved));
  if (isKnown) return { ...known, of, login: await probeLogin(engine, reference, login!) };
  const command = ["/bin/sh", "-c", PRINT_ACCOUNTS, "sh", SEPARATOR];
  const argv = await helperArgv(engine, "imageProbe", command, {
    root: { image: reference, binds: [] },
    user: "65534:65534",
  });
  const { stdout } = await run(argv, { maxBytes: 1024 * 1024, timeoutMs: 300_000 });
  const [passwd = "", group = ""] = stdout.split(SEPARATOR);
  const pairs = env.map((it) => /^([^=]*)=?(.*)$/s.exec(it)!.slice(1));
  return { of, id, labels, env: Object.fromEntries(pairs), user, passwd, group };
}

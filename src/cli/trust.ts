import { Failure } from "../../lib/errors.ts";
import { print, printJson, progress } from "../../lib/report.ts";
import { bullets } from "../../lib/text.ts";
import { type Resolved, resolveEach } from "../config/resolve.ts";
import { Trust } from "../config/trust.ts";
import { planBuild } from "../image/built_image.ts";
import { buildRequests } from "../image/identity.ts";
import { canAsk, confirm } from "./ask.ts";
import { openProject } from "./context.ts";
import { openConfig } from "./load_config.ts";
import type { Handler } from "./options.ts";

/** A build that cannot be planned yet, for want of a variable, asks for the rest when it runs. */
async function buildsOf(resolved: Resolved): Promise<string[]> {
  return (await planBuild(resolved).catch(() => undefined))?.requests ??
    await buildRequests(resolved);
}

export const trust: Handler = async (options) => {
  const context = await openProject(options);
  const store = await Trust.open(context, true);
  if (options.revoke) {
    if (!options.dryRun) store.revoke();
    return progress(
      "Withdrew this project's approvals. A sandbox that runs keeps what it has until you stop it.",
    );
  }
  const { sources, flags } = await openConfig(context, context.slot.load()?.record.flags);
  const variants = await Promise.all(
    resolveEach(sources, flags).map(async (it) => [it, await buildsOf(it)] as const),
  );
  const pending = [...new Set(variants.flatMap((variant) => store.pending(...variant)))];
  const approved = [...new Set(variants.flatMap((variant) => store.requests(...variant)))]
    .filter((request) => !pending.includes(request));

  if (options.json) printJson({ approved, pending });
  else {
    if (approved.length) print(`You have allowed this project's config to:\n${bullets(approved)}`);
    if (pending.length) {
      print(
        `${approved.length ? "It now also asks" : "This project's config asks"} to:\n${
          bullets(pending)
        }`,
      );
    }
    if (!approved.length && !pending.length) {
      print("This project's config asks for nothing that needs approval.");
    }
  }
  if (options.dryRun) return;
  if (pending.length && !options.yes) {
    if (!canAsk()) throw new Failure("there is no terminal to ask on", "Add --yes to approve.");
    if (!await confirm("Allow this?")) throw new Failure("not approved");
  }
  for (const variant of variants) store.approve(...variant);
  if (pending.length) progress("Approved.");
};

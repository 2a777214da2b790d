import { Failure } from "../../lib/errors.ts";
import { print, printJson, progress } from "../../lib/report.ts";
import { bullets } from "../../lib/text.ts";
import type { Flags } from "../config/model.ts";
import { type Resolved, resolveEach } from "../config/resolve.ts";
import { Trust, type Variant } from "../config/trust.ts";
import { planBuild } from "../image/built_image.ts";
import { buildRequests } from "../image/identity.ts";
import { Slot } from "../sandbox/sandbox.ts";
import { canAsk, confirm } from "./ask.ts";
import { type Context, openProject } from "./context.ts";
import { openConfig } from "./load_config.ts";
import type { Handler } from "./options.ts";

/** A build that cannot be planned yet, for want of a variable, asks for the rest when it runs. */
async function buildsOf(resolved: Resolved): Promise<string[]> {
  return (await planBuild(resolved).catch(() => undefined))?.requests ??
    await buildRequests(resolved);
}

async function variantsOf(context: Context, remembered?: Flags): Promise<Variant[]> {
  const { sources, flags } = await openConfig(context, remembered);
  return Promise.all(
    resolveEach(sources, flags).map(async (it) => [it, await buildsOf(it)] as const),
  );
}

/** The project's sandboxes, each with its own flags. One that cannot be read asks again when used. */
async function variantsInUse(context: Context): Promise<Variant[]> {
  const found = await Promise.allSettled(
    Slot.all(context.host).map(async (slot) => {
      const record = slot.load()?.record;
      if (record?.project !== context.project.root) return [];
      return await variantsOf({ ...context, slot, options: {} }, record.flags);
    }),
  );
  return found.flatMap((it) => it.status === "fulfilled" ? it.value : []);
}

function revoke(context: Context): void {
  const { dryRun, json } = context.options;
  const withdrawn = Trust.revoke(context, dryRun);
  if (json) return printJson({ withdrawn });
  if (!withdrawn.length) return print("This project has no approvals.");
  print(`${dryRun ? "Would withdraw" : "Withdrew"} the approval to:\n${bullets(withdrawn)}`);
  if (!dryRun) progress("A sandbox that runs keeps what it has until you stop it.");
}

export const trust: Handler = async (options) => {
  const context = await openProject(options);
  if (options.revoke) return revoke(context);
  const variants = await variantsOf(context, context.slot.load()?.record.flags);
  const store = await Trust.open(variants[0]![0].sources, true);
  const pending = [...new Set(variants.flatMap((variant) => store.pending(...variant)))];
  const dormant = store.dormant([...variants, ...await variantsInUse(context)]);
  const asked = [...variants.flatMap((it) => store.requests(...it)), ...store.imageRequests];
  const approved = [...new Set(asked)].filter((it) => ![...pending, ...dormant].includes(it));

  if (options.json) printJson({ approved, pending, dormant });
  else {
    const show = (heading: string, requests: string[]) =>
      requests.length && print(`${heading} to:\n${bullets(requests)}`);
    show("You have allowed this project's config", approved);
    show(approved.length ? "It now also asks" : "This project's config asks", pending);
    if (!approved.length && !pending.length) {
      print("This project's config asks for nothing that needs approval.");
    }
    show("It no longer asks", dormant);
  }
  if (options.dryRun) return;
  store.withdraw(dormant);
  if (dormant.length) progress("Withdrew the approvals that are no longer asked for.");
  if (pending.length && !options.yes) {
    if (!canAsk()) throw new Failure("there is no terminal to ask on", "Add --yes to approve.");
    if (!await confirm("Allow this?")) throw new Failure("not approved");
  }
  for (const variant of variants) store.approve(...variant);
  if (pending.length) progress("Approved.");
};

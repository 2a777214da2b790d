import { Failure, harmless } from "../../../lib/errors.ts";
import { print, printJson, progress, tell, warn } from "../../../lib/report.ts";
import { bullets } from "../../../lib/text.ts";
import { pullRequests } from "../../config/approval/images.ts";
import { layerNotices } from "../../config/resolve/notices.ts";
import { resolveConfig, type Resolved, resolveEach } from "../../config/resolve/mod.ts";
import { Trust, type Variant } from "../../config/approval/trust.ts";
import { planBuild } from "../../image/built_image.ts";
import { buildRequests } from "../../image/identity.ts";
import { guardRequests } from "../../workspace/covers/requests.ts";
import { type Sandbox, Slot } from "../../sandbox/sandbox.ts";
import { canAsk, confirm } from "../../../lib/ask.ts";
import { completeConfig } from "./complete.ts";
import { type Context, openProject } from "../invocation/context.ts";
import { openConfig } from "./load.ts";
import type { Handler } from "../invocation/options.ts";

/** A build that cannot be planned yet, for want of a variable, asks for the rest when it runs. */
async function buildsOf(resolved: Resolved): Promise<string[]> {
  return (await planBuild(resolved).catch(harmless("the build says what it lacks")))?.requests ??
    await buildRequests(resolved);
}

async function variantsOf(context: Context, sandbox?: Sandbox): Promise<Variant[]> {
  const { sources, flags } = await openConfig(context, sandbox);
  return Promise.all(
    resolveEach(sources, flags).map(async (it) =>
      [it, [...await buildsOf(it), ...pullRequests(it), ...await guardRequests(it)]] as const
    ),
  );
}

/** The project's sandboxes, each with its own flags. One that cannot be read asks again when used. */
async function variantsInUse(context: Context): Promise<Variant[]> {
  const found = await Promise.allSettled(
    Slot.all(context.host).map(async (slot) => {
      const sandbox = slot.load();
      if (sandbox?.record.project !== context.project.root) return [];
      return await variantsOf({ ...context, slot, options: {} }, sandbox);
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

/** What a config asks for is known only once all of it is read, and that may need approval itself. */
async function approveReading(context: Context): Promise<void> {
  const { sources, flags } = await openConfig(context, context.slot.load());
  if (!sources.image) return;
  await completeConfig(context, resolveConfig(sources, flags), async (resolved, extra) => {
    const store = await Trust.open(resolved.sources, true);
    const pending = store.pending(resolved, extra);
    if (pending.length) {
      tell(`To be read to its end, this project's config asks to:\n${bullets(pending)}`);
      await agree(context);
    }
    store.approve(resolved, extra);
  }, false);
}

async function agree({ options }: Context): Promise<void> {
  if (options.yes) return;
  if (!canAsk()) throw new Failure("there is no terminal to ask on", "Add --yes to approve.");
  if (!await confirm("Allow this?")) throw new Failure("not approved");
}

export const trust: Handler = async (options) => {
  const context = await openProject(options);
  if (options.revoke) return revoke(context);
  if (!options.dryRun) await approveReading(context);
  const variants = await variantsOf(context, context.slot.load());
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
  if (options.dryRun) return layerNotices(variants[0]![0].sources).forEach(warn);
  store.withdraw(dormant);
  if (dormant.length) progress("Withdrew the approvals that are no longer asked for.");
  if (pending.length) await agree(context);
  for (const variant of variants) store.approve(...variant);
  if (pending.length) progress("Approved.");
};

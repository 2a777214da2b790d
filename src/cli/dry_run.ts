/** `--dry-run`: the plan, with nothing started and no value of any variable. */

import { print, printJson } from "../../lib/report.ts";
import { bullets, commandLine } from "../../lib/text.ts";
import { formatPolicyRule } from "../config/network_text.ts";
import type { Resolved } from "../config/resolve.ts";
import { Trust } from "../config/trust.ts";
import { containerArguments, type ContainerSpec } from "../engine/container.ts";
import { describeEngine } from "../engine/facts.ts";
import { freshVariables } from "../sandbox/environment.ts";
import { gatewayRules, needsGateway } from "../sandbox/gateway.ts";
import { drift } from "../sandbox/shape.ts";
import { survey } from "../sandbox/survey.ts";

import type { Context } from "./context.ts";

export async function printPlan(
  { slot, options, host }: Context,
  resolved: Resolved,
  command?: string[],
): Promise<void> {
  const { config } = resolved;

  const existing = slot.load();
  const { engine, facts, plan, build, notices } = await survey(
    { slot, name: options.name, resolved },
    existing,
    false,
  );
  const argv = (spec: ContainerSpec) =>
    engine.argv("run", "--detach", ...containerArguments(facts.engine, facts.kernel, spec));
  const report = {
    runtime: facts.engine.name,
    image: facts.image.image,
    dockerfile: config.image.kind === "recipe" ? build!.job.dockerfile : null,
    user: `${facts.account.uid}:${facts.account.gid}`,
    holder: plan.holder ? argv(plan.holder) : null,
    firewall: plan.firewall ?? null,
    gateway: needsGateway(config)
      ? { ...gatewayRules(config, existing?.record.liveRules), secrets: config.secrets }
      : null,
    container: argv(plan.main),
    variables: [...facts.fixedEnv, ...Object.keys(freshVariables(config, host))].sort(),
    commands: config.commands,
    command: command ?? null,
    changes: existing ? await drift(existing.record, config) : [],
    unapproved: (await Trust.open(resolved.sources)).pending(resolved, build?.requests ?? []),
    notices,
  };
  if (options.json) return printJson(report);

  const spread = (words: string[]) =>
    words.map((word) => commandLine([word])).join(" ").replaceAll(/ (?='?--[a-z-]+=)/g, " \\\n  ");
  const { up, start, enter } = config.commands;
  const sections = {
    "On": `${describeEngine(facts.engine)}, as user ${report.user}`,
    "Needs approval to": bullets(report.unapproved),
    "Changes that recreate the container": bullets(report.changes),
    "Note": bullets(notices),
    "Build": report.dockerfile,
    "Hold the network": report.holder && spread(report.holder),
    "Load these rules into it": report.firewall,
    "Start the sandbox": spread(report.container),
    "Start the gateway": report.gateway && [
      ...(["deny", "allow"] as const).flatMap((verb) =>
        report.gateway![verb].map((rule) => `${verb} ${formatPolicyRule(rule)}`)
      ),
      ...config.network.mode === "filter" ? [`otherwise ${config.network.fallback}`] : [],
      ...Object.entries(config.secrets).map(([name, { upstream }]) =>
        `broker ${name} for ${upstream}`
      ),
      "log each connection",
    ].join("\n"),
    "Pass these variables": report.variables.join(" "),
    "Set it up": [...up ? [up] : [], ...start].join("\n"),
    "Run": command && `${enter ? `${enter} ` : ""}${commandLine(command)}`,
  };
  print(
    Object.entries(sections).filter(([, text]) => text).map(([title, text]) =>
      `# ${title}\n${text!.trimEnd()}`
    ).join("\n\n"),
  );
}

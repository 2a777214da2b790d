/** `--dry-run`: the plan, with nothing started and no value of any variable. */

import { print, printJson } from "../../../lib/report.ts";
import { bullets, commandLine } from "../../../lib/text.ts";
import { some } from "../../../lib/wording.ts";
import { formatPolicyRule } from "../../config/schema/network_text.ts";
import type { Resolved } from "../../config/resolve/mod.ts";
import { Trust } from "../../config/approval/trust.ts";
import type { ContainerSpec } from "../../engine/container.ts";
import { describeEngine } from "../../engine/facts.ts";
import { freshVariables } from "../../sandbox/variables.ts";
import { guardRequests } from "../../workspace/covers/requests.ts";
import { gatewayRules, needsGateway } from "../../network/plan.ts";
import { describeGitHosts } from "../../workspace/remotes/describe.ts";
import { drift } from "../../lifecycle/plan/drift.ts";
import { plannedServices } from "../../provision/services/show.ts";
import { describeToolchain, inUse, listFolders } from "../../provision/toolchains/find.ts";
import type { Context } from "../invocation/context.ts";
import type { Slice } from "../../sandbox/slice.ts";
import { LIVE_RULES } from "../../network/slices.ts";
import { TOOLCHAIN_FOLDERS } from "../../provision/toolchains/slices.ts";
import { LABELS } from "../../sandbox/sandbox.ts";
import { planAnew } from "../../lifecycle/plan/survey.ts";
import { fromFolder } from "../../../lib/wording.ts";
import type { Survey } from "../../sandbox/plan_part.ts";
import { secretsIn } from "../../workspace/covers/search/secrets_in.ts";
import { planEngine, SECCOMP_FILE } from "../../provision/docker/plan.ts";
import { DOCKER_DATA } from "../../provision/docker/slices.ts";
import { creationArgv } from "../../engine/services.ts";
import { dockerImage } from "../../provision/docker/image.ts";

async function hiddenBy({ asked, config }: Survey): Promise<string[]> {
  const found = await Promise.all(asked.map(({ source }) => secretsIn(source, config)));
  return [...new Set(found.flat())].sort();
}

export async function printPlan(
  { slot, options, host }: Context,
  resolved: Resolved,
  command?: string[],
): Promise<void> {
  const { config } = resolved;

  const existing = slot.load();
  const { survey, survey: { engine }, facts, plan, build, notices } = await planAnew(
    { slot, name: options.name, resolved },
    existing,
    false,
  );
  const planned = <T>(slice: Slice<T>) =>
    plan.slices.find(([it]) => it === slice)?.[1] as T | undefined;
  const containers = { main: plan.main.name!, holder: plan.holder?.name };
  const neighbour = {
    ...facts,
    owner: facts.labels[LABELS.owner]!,
    project: config.project,
    containers,
  };
  const manifests = await engine.manifests?.(plan);
  const argv = async (spec?: ContainerSpec) =>
    spec && !manifests ? (await engine.builder()).runArgv(spec) : null;
  const report = {
    runtime: facts.engine.name,
    isolation: config.isolation,
    image: facts.image.image,
    dockerfile: config.image.kind === "recipe" ? build!.job.dockerfile : null,
    user: `${facts.account.uid}:${facts.account.gid}`,
    holder: await argv(plan.holder),
    firewall: plan.firewall ?? null,
    gateway: needsGateway(config)
      ? { ...gatewayRules(config, existing?.read(LIVE_RULES)), secrets: config.secrets }
      : null,
    gitHosts: await describeGitHosts(config),
    container: await argv(plan.main),
    ...manifests && { manifests },
    hidden: await hiddenBy(survey),
    setUp: { ...plan.setUp, ...plan.paths },
    services: await plannedServices(survey, neighbour),
    docker: config.docker
      ? await creationArgv(
        engine,
        planEngine(config, neighbour, {
          image: await dockerImage(),
          binds: plan.main.binds!,
          data: planned(DOCKER_DATA)!,
          seccomp: slot.path(SECCOMP_FILE),
          certificates: "",
        }),
      )
      : null,
    toolchains: listFolders(inUse(planned(TOOLCHAIN_FOLDERS) ?? [], host)),
    variables: [...facts.fixedEnv, ...Object.keys(freshVariables(config, host))].sort(),
    commands: config.commands,
    command: command ?? null,
    changes: existing ? await drift(existing.record, config) : [],
    unapproved: (await Trust.open(resolved.sources)).pending(resolved, [
      ...build?.requests ?? [],
      ...await guardRequests(resolved),
    ]),
    notices,
  };
  if (options.json) return printJson(report);

  const spread = (words: string[]) =>
    words.map((word) => commandLine([word])).join(" ").replaceAll(/ (?='?--[a-z-]+=)/g, " \\\n  ");
  const { root, up, start, enter } = config.commands;
  const sections = {
    "On": `${describeEngine(facts.engine)}${
      facts.runsc ? ", under gVisor" : ""
    }, as user ${report.user}`,
    "Needs approval to": bullets(report.unapproved),
    "Changes that recreate the container": bullets(report.changes),
    "Note": bullets(notices),
    "Hide from the agent": bullets(report.hidden.map((it) => fromFolder(config.project, it))),
    "Build": report.dockerfile,
    "Toolchains, read-only": report.toolchains.map(describeToolchain).join("\n"),
    "Hold the network": report.holder && spread(report.holder),
    "Create these": manifests && JSON.stringify(manifests, null, 2),
    "Load these rules into it": report.firewall,
    "Start the sandbox": report.container && spread(report.container),
    "Link inside": [plan.setUp.links, plan.paths.projectLink ?? []].flat().map(({ path, to }) =>
      `${path} -> ${to}`
    ).join("\n"),
    "Give to that user": [...plan.setUp.volumes, ...plan.paths.folders].join("\n"),
    "Start the gateway": report.gateway && [
      ...(["deny", "allow"] as const).flatMap((verb) =>
        report.gateway![verb].map((rule) => `${verb} ${formatPolicyRule(rule)}`)
      ),
      ...config.network.mode === "filter" ? [`otherwise ${config.network.fallback}`] : [],
      ...Object.entries(config.secrets).map(([name, { upstream, command, file, allow }]) =>
        `broker ${name} for ${upstream}${
          command || file ? `, from ${file ?? commandLine(command!)}` : ""
        }${allow ? `, only for ${some(allow)}` : ""}`
      ),
      "log each connection",
    ].join("\n"),
    ...Object.fromEntries(report.services.map(({ name, container, variables, ready }) => [
      `Start the service ${name}`,
      [
        spread(container),
        ...variables.length ? [`with the variables ${variables.join(" ")}`] : [],
        ...ready ? [`and wait for ${commandLine(ready)}`] : [],
      ].join("\n"),
    ])),
    "Start the Docker engine": report.docker && spread(report.docker),
    "Git hosts": report.gitHosts.join("\n"),
    "Pass these variables": report.variables.join(" "),
    "Set it up as root": root,
    "Set it up": [...up ? [up] : [], ...start].join("\n"),
    "Run": command && `${enter ? `${enter} ` : ""}${commandLine(command)}`,
  };
  print(
    Object.entries(sections).filter(([, text]) => text).map(([title, text]) =>
      `# ${title}\n${text!.trimEnd()}`
    ).join("\n\n"),
  );
}

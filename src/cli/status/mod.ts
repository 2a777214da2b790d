import { describeError } from "../../../lib/errors.ts";
import { readText } from "../../../lib/files.ts";
import { print, printJson } from "../../../lib/report.ts";
import { count, table } from "../../../lib/text.ts";
import type { PolicyRule } from "../../config/schema/network_rules.ts";
import { formatPolicyRule } from "../../config/schema/network_text.ts";
import type { Resolved } from "../../config/resolve/mod.ts";
import { Trust } from "../../config/approval/trust.ts";
import { describeEngine } from "../../engine/facts.ts";
import { buildRequests } from "../../image/identity.ts";
import { needsGateway, NO_LIVE_RULES } from "../../network/plan.ts";
import { stateOf } from "../../lifecycle/removal/inventory.ts";
import { listPorts } from "../../network/live_ports.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { describeGitHosts } from "../../workspace/remotes/describe.ts";
import { guardRequests } from "../../workspace/covers/requests.ts";
import { drift } from "../../lifecycle/plan/drift.ts";
import { describeService, serviceStatus } from "../../provision/services/describe.ts";
import { ask, haltFile, isUp } from "../../sandbox/supervisor_client.ts";
import { describeToolchain, inUse, listFolders } from "../../provision/toolchains/find.ts";
import { agentStatus, describeAgent } from "./agent_notices.ts";
import { describeElsewhere } from "../../workspace/snapshot/heads.ts";
import type { PromotionStatus } from "../../workspace/snapshot/status.ts";
import { again, type Context, openProject } from "../invocation/context.ts";
import { loadConfig } from "../config/load.ts";
import type { Handler } from "../invocation/options.ts";
import { type Row, workspaceRows, workspaceStatus } from "./workspace.ts";

/** A config that cannot be read is part of the status, not a failure to give one. */
async function configStatus(loading: Promise<Resolved>, sandbox: Sandbox | undefined) {
  try {
    const resolved = await loading;
    const trust = await Trust.open(resolved.sources);
    return {
      files: resolved.config.files,
      error: null,
      unapproved: trust.pending(resolved, [
        ...await buildRequests(resolved),
        ...await guardRequests(resolved),
      ]),
      changes: sandbox ? await drift(sandbox.record, resolved.config) : [],
    };
  } catch (error) {
    return { files: [], error: describeError(error), unapproved: [], changes: [] };
  }
}

async function promotionStatus(sandbox: Sandbox, isRunning: boolean) {
  const { innerOf, lookAtPromotion, snapshotOf } = await import(
    "../../workspace/snapshot/promoting.ts"
  );
  const { lookAtHeads } = await import("../../workspace/snapshot/branches.ts");
  const [snapshot, inner] = [snapshotOf(sandbox), innerOf(sandbox, isRunning)];
  const [status, heads] = await Promise.all([
    lookAtPromotion(sandbox, inner),
    lookAtHeads(snapshot, inner).catch(() => undefined),
  ]);
  return {
    ...status,
    branches: heads?.branches ?? null,
    elsewhere: heads ? describeElsewhere(heads) : ["unknown: its branches cannot be listed"],
    log: snapshot.logPath,
  };
}

export async function gatherStatus(context: Context) {
  const { slot, project, options } = context;
  const sandbox = slot.load();
  const loading = loadConfig(context);
  const resolved = await loading.catch(() => undefined);
  const common = {
    project: project.root,
    name: options.name ?? null,
    config: await configStatus(loading, sandbox),
    gitHosts: await describeGitHosts(resolved?.config, sandbox),
  };
  if (!sandbox) return { state: "absent" as const, ...common };

  const { engine, shape, account, workspace, containers, running, createdAt, uplink, liveRules } =
    sandbox.record;
  const state = stateOf(sandbox, await sandbox.engine.containers(sandbox.containerNames));
  const isRunning = state === "running";
  const health = isRunning && isUp(sandbox) ? await ask(slot, "check") : undefined;
  const hasGateway = uplink?.isDiverted || resolved && needsGateway(resolved.config);
  const hasKeys = Object.keys(resolved?.config.secrets ?? {})
    .every((name) => running?.network?.secrets.some((it) => it.name === name) ?? true);
  return {
    state,
    ...common,
    id: slot.id,
    createdAt,
    haltedBecause: readText(haltFile(slot)) ?? null,
    runtime: engine.name,
    engine: describeEngine(engine),
    isolation: sandbox.record.runsc ? "gvisor" : "container",
    container: containers.main,
    image: shape.image,
    user: { kind: shape.user, uid: account.uid, gid: account.gid },
    workspace: { mode: workspace.mode, path: workspace.target },
    toolchains: listFolders(inUse(sandbox.record.toolchains ?? [], context.host)),
    tools: agentStatus(sandbox, resolved?.config),
    services: await serviceStatus(sandbox, isRunning, resolved?.config),
    network: {
      mode: shape["network.mode"],
      firewall: isRunning && containers.holder
        ? health?.firewall === "loaded" ? "loaded" : "missing"
        : null,
      lanAccess: running?.firewall?.policy.lanAccess ?? [],
      gateway: isRunning && hasGateway ? health?.isCarrying && hasKeys ? "running" : "down" : null,
      liveRules: liveRules ?? NO_LIVE_RULES,
      ports: listPorts(sandbox, health).map(({ text }) => text),
    },
    ...await workspaceStatus(sandbox),
    promotion: workspace.isFilled ? await promotionStatus(sandbox, isRunning) : null,
  };
}

function promotionRows(
  { state, branch, pending, reason, next, lastPromotion: last }: PromotionStatus,
): Row[] {
  return [
    ["Promotion", `${state}${reason ? `: ${reason}` : ""}`],
    ["Branch", branch],
    ["Pending", pending === null ? "unknown" : count(pending, "commit")],
    [
      "Last promoted",
      last
        ? `${count(last.commits, "commit")} at ${last.at.replace(/\.\d+/, "")}, up to ${
          last.commit.slice(0, 7)
        }`
        : "nothing yet",
    ],
    ["Next", next],
  ];
}

export const status: Handler = async (options) => {
  const context = await openProject(options);
  const report = await gatherStatus(context);
  if (options.json) return printJson(report);

  const { files, error, unapproved, changes } = report.config;
  const each = (title: string, items: string[]): Row[] =>
    items.map((item, index) => [index ? "" : title, item]);
  const rows: Row[] = [["Project", report.project], ["Name", report.name]];
  if (report.state === "absent") {
    rows.push(["State", `no sandbox yet; \`${again(context, "up")}\` creates one`]);
  } else {
    const { state, haltedBecause, user, workspace, network, promotion } = report;
    const lan = network.lanAccess.length
      ? `LAN closed but for ${network.lanAccess.join(", ")}`
      : "LAN closed";
    const firewall = network.firewall === "missing"
      ? `THE FIREWALL IS MISSING: run \`${again(context, "stop")}\``
      : network.firewall && (network.lanAccess.includes("*") ? "LAN open" : lan);
    rows.push(
      ["State", haltedBecause ? `${state}, because ${haltedBecause}` : state],
      ["Container", `${report.container} on ${report.engine}`],
      ["Isolation", report.isolation === "gvisor" ? "gvisor, with a kernel of its own" : undefined],
      ["Image", report.image],
      ["User", `${user.kind} (${user.uid}:${user.gid})`],
      ["Workspace", `${workspace.mode}, at ${workspace.path}`],
      ...workspaceRows(context, report),
      ...each("Toolchains", report.toolchains.map(describeToolchain)),
      ...each("Agents", report.tools.map(describeAgent)),
      ...each("Left out", report.tools.flatMap(({ leftOut }) => leftOut)),
      ...each("Services", report.services.map((it) => describeService(it, again(context, "up")))),
      ["Network", firewall ? `${network.mode}; ${firewall}` : network.mode],
      [
        "Gateway",
        network.gateway === "down"
          ? `down, so ${
            network.mode === "default" ? "no key can be used" : "there is no network"
          }; \`${again(context, "up")}\` restores it`
          : network.gateway,
      ],
      ...each(
        "Live rules",
        Object.entries(network.liveRules).flatMap(([verb, rules]) =>
          rules.map((rule: PolicyRule) => `${verb} ${formatPolicyRule(rule)}`)
        ),
      ),
      ["Ports", network.ports.join(", ")],
      ...promotion ? promotionRows(promotion) : [],
      ...each("Only inside", [
        ...promotion?.elsewhere ?? [],
        ...promotion?.branches?.length
          ? [`\`${again(context, "sync --all")}\` brings branches over`]
          : [],
      ]),
      ["Log", promotion?.log],
    );
  }
  rows.push(
    ...each("Git hosts", report.gitHosts),
    ...each("Config", error?.split("\n") ?? (files.length ? files : ["none; the defaults apply"])),
    ...each("Not approved", unapproved),
    ...each("Needs --rebuild", changes),
  );
  print(table(rows.filter((row): row is [string, string] => !!row[1])));
};

import { describeError } from "../../lib/errors.ts";
import { readText } from "../../lib/files.ts";
import { print, printJson, warn } from "../../lib/report.ts";
import { count, table } from "../../lib/text.ts";
import type { PolicyRule } from "../config/network_rules.ts";
import { formatPolicyRule } from "../config/network_text.ts";
import type { Resolved } from "../config/resolve.ts";
import { Trust } from "../config/trust.ts";
import { describeEngine } from "../engine/facts.ts";
import { buildRequests } from "../image/identity.ts";
import { listRules } from "../network/firewall.ts";
import { flush } from "../sandbox/flush.ts";
import { gatewayStatus, needsGateway, NO_LIVE_RULES } from "../sandbox/gateway.ts";
import { stateOf } from "../sandbox/inventory.ts";
import type { Sandbox } from "../sandbox/sandbox.ts";
import { drift } from "../sandbox/shape.ts";
import { haltFile, revive } from "../sandbox/supervision.ts";
import type { PromotionStatus } from "../workspace/snapshot/status.ts";
import { again, type Context, openProject } from "./context.ts";
import { loadConfig } from "./load_config.ts";
import type { Handler } from "./options.ts";

/** A config that cannot be read is part of the status, not a failure to give one. */
async function configStatus(loading: Promise<Resolved>, sandbox: Sandbox | undefined) {
  try {
    const resolved = await loading;
    const trust = await Trust.open(resolved.sources);
    return {
      files: resolved.config.files,
      error: null,
      unapproved: trust.pending(resolved, await buildRequests(resolved)),
      changes: sandbox ? await drift(sandbox.record, resolved.config) : [],
    };
  } catch (error) {
    return { files: [], error: describeError(error), unapproved: [], changes: [] };
  }
}

async function firewallStatus(sandbox: Sandbox): Promise<"loaded" | "missing" | null> {
  if (!sandbox.record.containers.holder) return null;
  const firewall = sandbox.record.running?.firewall;
  const listing = firewall && await listRules(sandbox.sidecar("main")).catch(() => "");
  return firewall && listing === firewall.listing ? "loaded" : "missing";
}

async function promotionStatus(sandbox: Sandbox, isRunning: boolean) {
  const { innerOf, lookAtPromotion, snapshotOf } = await import("../sandbox/snapshot.ts");
  return {
    ...await lookAtPromotion(sandbox, innerOf(sandbox, isRunning)),
    log: snapshotOf(sandbox).logPath,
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
  };
  if (!sandbox) return { state: "absent" as const, ...common };

  const { engine, shape, account, workspace, containers, running, createdAt, uplink, liveRules } =
    sandbox.record;
  const state = stateOf(sandbox, await sandbox.engine.containers(sandbox.containerNames));
  const isRunning = state === "running";
  if (isRunning) await revive(sandbox);
  return {
    state,
    ...common,
    id: slot.id,
    createdAt,
    haltedBecause: readText(haltFile(slot)) ?? null,
    runtime: engine.name,
    engine: describeEngine(engine),
    container: containers.main,
    image: shape.image,
    user: { kind: shape.user, uid: account.uid, gid: account.gid },
    workspace: { mode: workspace.mode, path: workspace.target },
    network: {
      mode: shape["network.mode"],
      firewall: isRunning ? await firewallStatus(sandbox) : null,
      lanAccess: running?.firewall?.policy.lanAccess ?? [],
      gateway: gatewayStatus(slot)?.hasRelay
        ? "running"
        : isRunning && (uplink?.isDiverted || resolved && needsGateway(resolved.config))
        ? "down"
        : null,
      liveRules: liveRules ?? NO_LIVE_RULES,
      ports: shape["network.ports"]?.split(", ") ?? [],
    },
    conflicts: await flush(sandbox).catch((error) => (warn(describeError(error)), null)),
    promotion: workspace.isFilled ? await promotionStatus(sandbox, isRunning) : null,
  };
}

type Row = [string, string | null | undefined | false];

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
      ["Image", report.image],
      ["User", `${user.kind} (${user.uid}:${user.gid})`],
      ["Workspace", `${workspace.mode}, at ${workspace.path}`],
      [
        "Conflicts",
        report.conflicts?.length !== 0 &&
        `${report.conflicts?.length ?? "unknown"}; see \`${again(context, "conflicts")}\``,
      ],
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
      ...promotion ? [...promotionRows(promotion), ["Log", promotion.log] satisfies Row] : [],
    );
  }
  rows.push(
    ...each("Config", error?.split("\n") ?? (files.length ? files : ["none; the defaults apply"])),
    ...each("Not approved", unapproved),
    ...each("Needs --rebuild", changes),
  );
  print(table(rows.filter((row): row is [string, string] => !!row[1])));
};

/** A snapshot's part of `status`. */

import { innerOf, lookAtPromotion, snapshotOf } from "./promoting.ts";
import { count } from "../../../lib/text.ts";
import { isFilled } from "./slices.ts";
import { harmless } from "../../../lib/errors.ts";
import { type Row, rowsOf, type Shown, type StatusView } from "../../sandbox/feature.ts";
import { describeElsewhere } from "./heads.ts";
import { lookAtHeads } from "./branches.ts";
import type { PromotionStatus } from "./status.ts";

const describeLast = ({ commits, at, commit }: NonNullable<PromotionStatus["lastPromotion"]>) =>
  `${count(commits, "commit")} at ${at.replace(/\.\d+/, "")}, up to ${commit.slice(0, 7)}`;

function promotionRows(
  { state, branch, pending, reason, next, lastPromotion: last }: PromotionStatus,
  log: string,
): Row[] {
  const isWaiting = state !== "idle";
  return [
    ["Promotion", `${state}${reason ? `: ${reason}` : ""}`],
    ["Branch", branch && `${branch}${last ? `; last given ${describeLast(last)}` : ""}`],
    ["Pending", isWaiting && (pending === null ? "unknown" : count(pending, "commit"))],
    ["Next", next],
    ["Log", isWaiting && log],
  ];
}

export async function showPromotion({ sandbox, isRunning }: StatusView): Promise<Shown> {
  if (!isFilled(sandbox)) return { json: { promotion: null }, rows: [] };
  const [snapshot, inner] = [snapshotOf(sandbox), innerOf(sandbox, isRunning)];
  const [status, heads] = await Promise.all([
    lookAtPromotion(sandbox, inner),
    lookAtHeads(snapshot, inner).catch(harmless("they are shown as unknown")),
  ]);
  const elsewhere = heads ? describeElsewhere(heads) : ["unknown: its branches cannot be listed"];
  const remedy = heads?.branches.length
    ? [`\`${sandbox.command("sync --all")}\` brings branches over`]
    : [];
  return {
    json: {
      promotion: { ...status, branches: heads?.branches ?? null, elsewhere, log: snapshot.logPath },
    },
    rows: [
      ...promotionRows(status, snapshot.logPath),
      ...rowsOf("Only inside", [...elsewhere, ...remedy]),
    ],
  };
}

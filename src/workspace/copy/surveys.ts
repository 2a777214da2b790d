/** How a copy has the covers brought in line with the host, in a sandbox that runs or has stopped. */

import { Failure } from "../../../lib/errors.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import type { Supervision } from "../../sandbox/supervision.ts";
import { Keeper } from "../covers/keeper.ts";
import { followsRules } from "../covers/slices.ts";
import { readState } from "../covers/store/state.ts";
import { Store } from "../covers/store/store.ts";
import { Survey } from "../covers/survey.ts";
import type { SurveyCovers } from "./covering.ts";

/** Until the command that starts it has given the rules, earlier ones could reveal too much. */
export function isSurveyable(supervision: Supervision): boolean {
  const sandbox = supervision.current();
  return !!sandbox && followsRules(sandbox, readState(sandbox.slot)?.rules);
}

export async function surveyRunning(supervision: Supervision): Promise<boolean> {
  const sandbox = supervision.current();
  if (!sandbox) throw new Failure("the sandbox has stopped");
  await supervision.shared(Keeper).keep(sandbox);
  return isSurveyable(supervision);
}

export function surveyorOfStopped(sandbox: Sandbox): SurveyCovers {
  const { slot, record: { project, promotion } } = sandbox;
  const survey = new Survey();
  return async () => {
    using store = await Store.open(slot, project);
    // One that has never had covers reveals nothing, until a start says otherwise.
    const rules = store.state.rules ?? { reveal: [], reviewPaths: promotion["review-paths"] ?? [] };
    await survey.update(sandbox, store, { rules });
    return true;
  };
}

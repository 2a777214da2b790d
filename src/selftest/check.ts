/** What a check is, and how a set of them is run with one trip into the sandbox. */

import { describeError } from "../../lib/errors.ts";
import { randomHex } from "../../lib/hash.ts";
import type { Config } from "../config/model.ts";
import { freshVariables } from "../sandbox/variables.ts";
import type { Sandbox } from "../sandbox/sandbox.ts";
import { capture } from "../inside/jobs.ts";
import { jobOf } from "../lifecycle/command.ts";
import type { Canaries } from "./canaries.ts";

export interface Verdict {
  status: "pass" | "fail" | "skip";
  /** The evidence, or why there is none. */
  detail: string;
}

export interface Result extends Verdict {
  id: string;
  remedy?: string;
}

export interface Subject {
  sandbox: Sandbox;
  config: Config;
  /** In the value of every secret variable that was planted. */
  token: string;
  /** Only a throwaway sandbox has these, and only it may be tampered with. */
  canaries?: Canaries;
  /** For a throwaway: writes its config, and follows that as the next `run` would. */
  reconfigure?(text: string): Promise<void>;
}

export interface Check {
  id: string;
  remedy: string;
  /** Why it does not apply, if it does not. */
  skip?(subject: Subject): string | false | undefined;
  /** What the host does before the trip. */
  prepare?(subject: Subject): Promise<void>;
  /** Shell text for the sandbox, whose output `judge` gets. */
  probe?(subject: Subject): string;
  judge(output: string, subject: Subject): Verdict | Promise<Verdict>;
  /** The same promise, shown another way where /proc is gVisor's. */
  underGvisor?: Pick<Check, "probe" | "judge">;
}

export const pass = (detail: string): Verdict => ({ status: "pass", detail });
export const fail = (detail: string): Verdict => ({ status: "fail", detail });
export const skip = (detail: string): Verdict => ({ status: "skip", detail });

export const REPORT_IT =
  "Look for an engine default or wrapper that causes this. If there is none, it is a bug in sandbox.";

/** Runs shell text the way `run` runs a command. It goes in on stdin, so no process list shows it. */
export async function inside({ sandbox, config }: Subject, script: string): Promise<string> {
  const variables = freshVariables(config, sandbox.slot.host);
  const argv = ["/bin/sh", "-s"];
  const input = `{\n${script}\n} </dev/null 2>/dev/null\nexit 0\n`;
  const { stdout } = await capture(sandbox, jobOf(sandbox, { argv, variables }), {
    input,
    timeoutMs: 600_000,
    maxBytes: 16 * 1024 * 1024,
  });
  return stdout;
}

const PATIENCE = { milliseconds: 8000, trips: 40 };

/** Repeats a probe until `isMet`. Patience is counted in trips too, so it grows on a slow machine. */
export async function eventually(
  subject: Subject,
  script: string,
  isMet: (output: string) => boolean,
): Promise<boolean> {
  const deadline = performance.now() + PATIENCE.milliseconds;
  for (let trips = 0; trips < PATIENCE.trips || performance.now() < deadline; trips++) {
    if (isMet(await inside(subject, script))) return true;
  }
  return false;
}

/** A check that could not be carried out has failed. */
export async function judged(
  id: string,
  remedy: string,
  judge: () => Verdict | Promise<Verdict>,
): Promise<Result> {
  let verdict: Verdict;
  try {
    verdict = await judge();
  } catch (error) {
    verdict = fail(describeError(error));
  }
  return { id, ...verdict, ...verdict.status === "fail" ? { remedy } : {} };
}

export interface Group {
  ids: readonly string[];
  run(subject: Subject): Promise<Result[]>;
}

const formOf = (check: Check, { sandbox }: Subject): Check =>
  sandbox.record.runsc ? { ...check, ...check.underGvisor } : check;

export function probed(checks: readonly Check[]): Group {
  return {
    ids: checks.map(({ id }) => id),
    run: (subject) => runChecks(subject, checks.map((it) => formOf(it, subject))),
  };
}

async function runChecks(subject: Subject, checks: readonly Check[]): Promise<Result[]> {
  const mark = randomHex(8);
  const reasons = checks.map((check) => check.skip?.(subject));
  for (const { prepare } of checks.filter((_, index) => !reasons[index])) await prepare?.(subject);
  const script = checks.map(({ probe }, index) =>
    `(\n${!reasons[index] && probe?.(subject) || ":"}\n)\necho "${mark}"`
  );
  const marks = `${mark}\n`;
  const printed = checks.some(({ probe }) => probe)
    ? inside(subject, script.join("\n"))
    : Promise.resolve(marks.repeat(checks.length));
  const outputs = printed.then((all) => all.split(marks));
  await outputs.catch(() => {});
  const results: Result[] = [];
  for (const [index, { id, remedy, judge }] of checks.entries()) {
    results.push(
      await judged(id, remedy, async () => {
        if (reasons[index]) return skip(reasons[index]);
        const sections = await outputs;
        return index + 1 < sections.length
          ? judge(sections[index]!.trim(), subject)
          : fail("the probe did not finish");
      }),
    );
  }
  return results;
}

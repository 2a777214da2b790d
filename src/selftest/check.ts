/** What a check is, and how a set of them is run with one trip into the sandbox. */

import { describeError, harmless } from "../../lib/errors.ts";
import { randomHex } from "../../lib/hash.ts";
import type { Config } from "../config/model.ts";
import { freshVariables } from "../sandbox/variables.ts";
import type { Sandbox } from "../sandbox/sandbox.ts";
import { capture } from "../inside/jobs.ts";
import { jobOf } from "../lifecycle/command.ts";
import type { Canaries } from "./canaries.ts";
import { shellQuote } from "../../lib/text.ts";

export interface Judgement {
  status: "pass" | "fail" | "skip";
  /** The evidence, or why there is none. */
  detail: string;
}

export interface Result extends Judgement {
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
  /** Goes before the shell that runs the probes. */
  launcher?: string[];
  /** For a throwaway: writes its config, and follows that as the next `run` would. */
  reconfigure?(text: string): Promise<void>;
}

export interface Check {
  id: string;
  /** Defaults to `REPORT_IT`. */
  remedy?: string;
  /** Why it does not apply, if it does not. */
  skip?(subject: Subject): string | false | undefined;
  /** What the host does before the trip. */
  prepare?(subject: Subject): Promise<void>;
  /** Shell text for the sandbox, whose output `judge` gets. */
  probe?(subject: Subject): string;
  judge(output: string, subject: Subject): Judgement | Promise<Judgement>;
  /** The same promise, shown another way where /proc is gVisor's. */
  underGvisor?: Pick<Check, "probe" | "judge">;
}

export const pass = (detail: string): Judgement => ({ status: "pass", detail });
export const fail = (detail: string): Judgement => ({ status: "fail", detail });
export const skip = (detail: string): Judgement => ({ status: "skip", detail });

export const REPORT_IT =
  "Look for an engine default or wrapper that causes this. If there is none, it is a bug in sandbox.";

/** Shell text that runs `script` with these arguments, which no process list shows. */
export const withArguments = (script: string, ...args: string[]): string =>
  `set -- ${args.map(shellQuote).join(" ")}\n${script}`;

/** Runs shell text the way `run` runs a command. It goes in on stdin, so no process list shows it. */
export async function inside(
  { sandbox, config, launcher = [] }: Subject,
  script: string,
): Promise<string> {
  const variables = freshVariables(config, sandbox.slot.host);
  const argv = [...launcher, "/bin/sh", "-s"];
  const input = `{\n${script}\n} </dev/null 2>/dev/null\nexit 0\n`;
  const { stdout } = await capture(sandbox, jobOf(sandbox, { argv, variables }), {
    input,
    timeoutMs: 600_000,
    maxBytes: 16 * 1024 * 1024,
  });
  return stdout;
}

/** A check that could not be carried out has failed. */
export async function judged(
  id: string,
  remedy: string,
  judge: () => Judgement | Promise<Judgement>,
): Promise<Result> {
  let verdict: Judgement;
  try {
    verdict = await judge();
  } catch (error) {
    verdict = fail(describeError(error));
  }
  return { id, ...verdict, ...verdict.status === "fail" ? { remedy } : {} };
}

export interface CheckGroup {
  ids: readonly string[];
  run(subject: Subject): Promise<Result[]>;
}

const formOf = (check: Check, { sandbox }: Subject): Check =>
  sandbox.record.runsc ? { ...check, ...check.underGvisor } : check;

export function probed(checks: readonly Check[]): CheckGroup {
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
  await outputs.catch(harmless("each check awaits it again, and fails with its error"));
  const results: Result[] = [];
  for (const [index, { id, remedy = REPORT_IT, judge }] of checks.entries()) {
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

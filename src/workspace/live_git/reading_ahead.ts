/** For a stopped sandbox, where each script costs a container: runs many that only read in one. */

import { fromByteString, toByteString } from "../../../lib/bytes.ts";
import { harmless } from "../../../lib/errors.ts";
import { randomHex } from "../../../lib/hash.ts";
import { type Outcome, outcomeOf } from "../../../lib/process.ts";
import { joinScripts, shellCall } from "../../../lib/shell_text.ts";
import type { Runner } from "../../inside/runner.ts";

const LIMITS = { maxBytes: 64 * 1024 * 1024, timeoutMs: 60_000 };

/**
 * Each of `readers` runs one script, with no input, on the runner that it is given. The result answers
 * each of those once from what was read. One that failed is simply run again, and fails by itself.
 */
export async function readingAhead(
  runner: Runner,
  readers: readonly ((runner: Runner) => Promise<unknown>)[],
): Promise<Runner> {
  const callOf = (script: string, args: readonly string[] = []) =>
    shellCall("/bin/sh", "-c", joinScripts(script), "sh", ...args);
  const calls: string[] = [];
  const noting: Runner = {
    ...runner,
    run: (script, args) => (calls.push(callOf(script, args)), Promise.reject(new Error("noted"))),
  };
  await Promise.allSettled(readers.map((read) => read(noting)));
  if (!calls.length) return runner;

  const mark = randomHex(16);
  const input = calls.map((call) => `${call} </dev/null; printf '${mark} %d ' $?\n`).join("");
  const all = await runner.run("exec /bin/sh -s", [], { ...LIMITS, input })
    .catch(harmless("each is then run by itself"));
  const parts = toByteString(all?.bytes ?? "").split(new RegExp(`${mark} (\\d+) `));
  const answers = new Map<string, Outcome>();
  calls.forEach((call, index) => {
    if (parts[2 * index + 1] !== "0") return;
    answers.set(call, outcomeOf(0, fromByteString(parts[2 * index]!), new Uint8Array()));
  });
  return {
    ...runner,
    run(script, args, options) {
      const call = callOf(script, args);
      const answer = answers.get(call);
      answers.delete(call);
      return answer ? Promise.resolve(answer) : runner.run(script, args, options);
    },
  };
}

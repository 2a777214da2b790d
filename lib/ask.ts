/** Questions. They are put on stderr, and only where there is a terminal to answer from. */

import { Failure } from "./errors.ts";
import { showWaits } from "./waiting.ts";

let mayAsk = true;

/** From here on, this process acts as if it had no terminal. */
export function stopAsking(): void {
  mayAsk = false;
}

export function canAsk(): boolean {
  return mayAsk && Deno.stdin.isTerminal() && Deno.stderr.isTerminal();
}

async function prompts() {
  const [clack, { stderr }] = await Promise.all([import("@clack/prompts"), import("node:process")]);
  const answer = async <T>(asked: Promise<T | symbol>): Promise<T> => {
    showWaits(false);
    const value = await asked.finally(() => showWaits(true));
    if (clack.isCancel(value)) throw new Failure("cancelled");
    return value as T;
  };
  return { clack, output: stderr, answer };
}

export async function confirm(message: string, initialValue = false): Promise<boolean> {
  const { clack, output, answer } = await prompts();
  return await answer<boolean>(clack.confirm({ message, initialValue, output }));
}

/** The first choice is the default. */
export async function choose<T extends string>(
  message: string,
  choices: readonly (readonly [value: T, label: string])[],
): Promise<T> {
  const { clack, output, answer } = await prompts();
  const options = choices.map(([value, label]) => ({ value: value as string, label }));
  return await answer(clack.select({ message, options, output })) as T;
}

export async function askText(
  message: string,
  initialValue: string,
  validate: (text: string) => string | undefined,
): Promise<string> {
  const { clack, output, answer } = await prompts();
  return (await answer<string>(
    clack.text({
      message,
      initialValue,
      output,
      validate: (text) => validate((text ?? "").trim()),
    }),
  ) ?? "").trim();
}

/** A command that cannot recover must say how, and what it says must work. */

import { expect } from "./trial.ts";

/** A failure must name its cause and, on a line of its own, what to do. */
export function expectAdvice(what, { code, stderr }, cause) {
  const message = /^error:.*/ms.exec(stderr)?.[0] ?? "";
  const isGood = cause.test(message) && /\n.*(`sandbox |Free |Add --rebuild)/.test(message);
  expect(code === 0 || isGood, `${what} gave ${code}, and no cause or no remedy:\n${stderr}`);
}

/** What a user with no terminal types where a message names a command that would ask. */
const ANSWERED = {
  "sandbox trust": "sandbox trust --yes",
  "sandbox conflicts": "sandbox conflicts resolve --keep sandbox",
};

/** Does what a message says, and what those commands say in their turn. */
export async function follow(box, message) {
  const commands = [...message.matchAll(/`(sandbox [^`]+)`/g)].map(([, command]) => command);
  if (message.includes("Add --rebuild")) commands.push("sandbox run --rebuild true");
  for (const command of commands) {
    const said = await box.host(`exec 2>&1; ${ANSWERED[command] ?? command}`);
    for (const [, line] of said.matchAll(/^ {2}((?:podman|docker) .*)/gm)) await box.host(line);
  }
  return commands;
}

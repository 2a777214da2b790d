/** The conversation in a terminal. Only replies go to stdout. */

import { stderr, stdin } from "node:process";
import { createInterface } from "node:readline";
import { onInterrupt } from "../../lib/interrupt.ts";
import { tell } from "../../lib/report.ts";
import { table } from "../../lib/text.ts";
import { Wakeup } from "../../lib/time.ts";
import { type Agent, takeTurn } from "./turn.ts";

const HELP = `/help   show this
/tools  list the tools
/reset  forget the conversation
/quit   leave; so does Ctrl-D
Ctrl-C stops a turn. A second one leaves.`;

/** Lines that come this close together were pasted, and are one prompt. */
const PASTE_MS = 15;

function obey({ toolbox, history }: Agent, command: string): void {
  if (command === "/help") tell(HELP);
  else if (command === "/tools") {
    const summary = (text = "") => text.trim().split("\n")[0]!.slice(0, 80);
    tell(table(toolbox.tools.map(({ name, description }) => [name, summary(description)])));
  } else if (command === "/reset") {
    history.reset();
    tell("The conversation is forgotten. The workspace is as it was.");
  } else tell(`There is no ${command}. /help lists the commands.`);
}

export async function converse(agent: Agent): Promise<void> {
  const reader = createInterface({ input: stdin, output: stderr, prompt: "you> " });
  const wakeup = new Wakeup();
  const typed: string[] = [];
  let turn: AbortController | undefined;
  let [isClosed, wasInterrupted] = [false, false];
  const leave = () => {
    typed.length = 0;
    turn?.abort();
    reader.close();
  };
  const interrupt = () => {
    if (!turn && reader.line) return void reader.write("", { ctrl: true, name: "u" });
    if (wasInterrupted) return leave();
    wasInterrupted = true;
    typed.length = 0;
    if (turn) return turn.abort();
    tell("\nCtrl-C again leaves.");
    reader.prompt();
  };
  reader.on("line", (line) => (typed.push(line), wakeup.signal()));
  reader.on("close", () => (isClosed = true, wakeup.signal()));
  reader.on("SIGINT", interrupt);
  using _ = onInterrupt((name) => name === "SIGINT" ? interrupt() : leave());

  tell("/help lists the commands.");
  while (!isClosed || typed.length) {
    if (!typed.length) reader.prompt();
    while (!typed.length && !isClosed) await wakeup.wait();
    while (await wakeup.wait(PASTE_MS));
    if (!typed.length) tell("");
    const text = typed.splice(0).join("\n").trim();
    if (!text) continue;
    wasInterrupted = false;
    if (text === "/quit" || text === "/exit") break;
    if (/^\/[a-z]+$/.test(text)) obey(agent, text);
    else {
      turn = new AbortController();
      if (await takeTurn(agent, text, turn.signal) === "cancelled") tell("The turn was stopped.");
      turn = undefined;
    }
  }
  reader.close();
}

/** A real terminal, through tmux, with the user's shell in a project. */

import { eventually } from "./mod.ts";

export async function terminal(box, { columns = 100, rows = 30 } = {}) {
  const tmux = async (...args) =>
    (await box.exec(["tmux", "-S", `${box.folder}/tmux`, "-f", "/dev/null", ...args])).stdout;
  await tmux("new-session", "-d", "-x", `${columns}`, "-y", `${rows}`, "PS1='host$ ' bash --norc");
  const screen = () => tmux("capture-pane", "-p", "-J", "-S", "-");
  const sees = async (pattern) => {
    try {
      await eventually(`the screen shows ${pattern}`, async () => pattern.test(await screen()));
    } catch (error) {
      throw new Error(`${error.message}:\n${await screen()}`);
    }
  };
  await sees(/host\$/);
  return {
    sees,
    press: (...keys) => tmux("send-keys", ...keys),
    type: (line) => tmux("send-keys", "-l", `${line}\r`),
    resize: (x, y) => tmux("resize-window", "-x", `${x}`, "-y", `${y}`),
    [Symbol.asyncDispose]: () => tmux("kill-server"),
  };
}

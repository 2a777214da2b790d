/** A real terminal, through tmux, with the user's shell in a project. */

import { readText } from "../../lib/files.ts";
import { eventually, withoutWaits } from "./mod.ts";

let opened = 0;

export async function terminal(box, { columns = 100, rows = 30 } = {}) {
  const socket = `${box.folder}/tmux-${++opened}`;
  const tmux = async (...args) =>
    (await box.exec(["tmux", "-S", socket, "-f", "/dev/null", ...args])).stdout;
  const shell = "PS1='host$ ' exec bash --norc";
  await tmux("new-session", "-d", "-x", `${columns}`, "-y", `${rows}`, shell);
  const screen = () => tmux("capture-pane", "-p", "-J", "-S", "-").then(withoutWaits);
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
    screen,
    shell: () => tmux("display-message", "-p", "#{pane_pid}"),
    /** The modes of the screen, and those of the line as its shell's commands find them. */
    async modes() {
      const flags = "alternate_on cursor_flag mouse_any_flag mouse_sgr_flag keypad_cursor_flag";
      const file = `${box.folder}/modes-${crypto.randomUUID()}`;
      await tmux("send-keys", "-l", `stty -a >${file}.new; mv ${file}.new ${file}\r`);
      return [
        await eventually("the shell has answered", () => readText(file)),
        await tmux("display-message", "-p", flags.replace(/\w+/g, "$&=#{$&}")),
      ];
    },
    /** As a terminal sends a paste, or a file that is dropped on it. */
    paste: (text) => tmux("set-buffer", "--", text).then(() => tmux("paste-buffer", "-p")),
    press: (...keys) => tmux("send-keys", ...keys),
    type: (line) => tmux("send-keys", "-l", `${line}\r`),
    resize: (x, y) => tmux("resize-window", "-x", `${x}`, "-y", `${y}`),
    [Symbol.asyncDispose]: () => tmux("kill-server"),
  };
}

// deno-lint-ignore-file no-control-regex -- A terminal's input is full of them.
/**
 * Reads what the user types to an agent. Ctrl-V, and the pasted path of a picture, become the path of
 * a copy inside. Nothing that the agent does sets this off, and it gets nothing but pictures.
 */

import { type Bytes, toByteString, toText } from "../../../lib/bytes.ts";

const [PASTE, END_OF_PASTE] = ["\x1b[200~", "\x1b[201~"];
const MAX_PASTE = 16 * 1024;

/** As plain terminals, kitty's protocol and xterm's send it. It must come alone, as a key press does. */
const CTRL_V = /^(\x16|\x1b\[118(:\d*)*;(5|69|133|197)(:1)?u|\x1b\[27;5;118~)$/;

/** A terminal's answer to a program that has asked it for the clipboard. */
const CLIPBOARD_ANSWER = /\x1b\](52|5522);/;

export interface Handover {
  /** Each gives the path inside, or nothing if there is no picture to hand over. */
  clipboard(): Promise<string | undefined>;
  file(path: string): Promise<string | undefined>;
}

/** Terminals quote or escape a dropped file's path, or give it as a URL. Nothing unless all are paths. */
export function pathsIn(text: string): string[] | undefined {
  const words = text.trim().match(/(?:'[^']*'|"[^"]*"|\\[^]|[^\s'"\\])+/g) ?? [];
  const paths = words.map((word) => {
    const plain = word.replace(/'([^']*)'|"([^"]*)"|\\([^])/g, "$1$2$3");
    return plain.startsWith("file://") ? toText(unescape(URL.parse(plain)?.pathname ?? "")) : plain;
  });
  if (paths.length && paths.every((it) => it.startsWith("/"))) return paths;
  return /^\/.*$/.test(text.trim()) ? [text.trim()] : undefined;
}

export class Typing {
  /** A paste that has not ended yet. */
  #held = "";
  #isDropping = false;

  constructor(readonly handover: Handover) {}

  #withoutAnswers(bytes: Bytes): Bytes {
    const start = this.#isDropping ? 0 : bytes.search(CLIPBOARD_ANSWER);
    if (start < 0) return bytes;
    const end = /\x07|\x1b\\|\x03/.exec(bytes.slice(start));
    this.#isDropping = !end;
    return bytes.slice(0, start) +
      (end ? this.#withoutAnswers(bytes.slice(start + end.index + end[0].length)) : "");
  }

  async #pasted(text: Bytes): Promise<Bytes> {
    const paths = pathsIn(toText(text)) ?? [];
    const copies = paths.length <= 20
      ? await Promise.all(paths.map((it) => this.handover.file(it)))
      : [];
    const isHanded = copies.length > 0 && copies.every(Boolean);
    return (isHanded ? copies.map((it) => toByteString(it!)) : [text]).map((it) =>
      PASTE + it + END_OF_PASTE
    ).join("");
  }

  /** Gives what the agent is to get for one read from the terminal. */
  async pass(read: Bytes): Promise<Bytes> {
    const bytes = this.#held + this.#withoutAnswers(read);
    this.#held = "";
    if (CTRL_V.test(bytes)) {
      const copy = await this.handover.clipboard();
      return copy ? PASTE + toByteString(copy) + END_OF_PASTE : bytes;
    }
    if (!bytes.startsWith(PASTE) || bytes.length > MAX_PASTE) return bytes;
    const end = bytes.indexOf(END_OF_PASTE);
    if (end >= 0) {
      return await this.#pasted(bytes.slice(PASTE.length, end)) +
        bytes.slice(end + END_OF_PASTE.length);
    }
    this.#held = bytes;
    return "";
  }
}

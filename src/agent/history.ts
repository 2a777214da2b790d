/** The conversation, kept in step with the session's transcript. */

import * as z from "zod";
import type { Message } from "./model.ts";

const text = z.string();
const entry = z.discriminatedUnion("role", [
  z.object({ role: z.literal("user"), content: text }),
  z.object({
    role: z.literal("assistant"),
    content: text,
    calls: z.array(z.object({ id: text, name: text, arguments: text })),
    attached: z.object({ source: text, fields: z.record(text, z.unknown()) }).optional().catch(
      undefined,
    ),
  }),
  z.object({ role: z.literal("tool"), id: text, content: text }),
  z.object({ role: z.literal("reset") }),
]);

const UNKNOWN = "Error: the session ended during this call, which may or may not have run.";

export class History {
  messages: Message[] = [];

  /** Whatever a crash left, each call gets one result: providers refuse any other history. */
  constructor(readonly note: (entry: object) => void, noted: readonly unknown[] = []) {
    let open: string[] = [];
    const close = () => {
      for (const id of open.splice(0)) this.messages.push({ role: "tool", id, content: UNKNOWN });
    };
    for (const message of noted.flatMap((it) => entry.safeParse(it).data ?? [])) {
      if (message.role !== "tool") close();
      else if (open.includes(message.id)) open.splice(open.indexOf(message.id), 1);
      else continue;
      if (message.role === "assistant") open = message.calls.map(({ id }) => id);
      if (message.role === "reset") this.messages = [];
      else this.messages.push(message);
    }
    close();
  }

  add(message: Message): void {
    this.messages.push(message);
    this.note(message);
  }

  reset(): void {
    this.messages = [];
    this.note({ role: "reset" });
  }
}

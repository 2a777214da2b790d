/** Puts streamed tool calls together. Many servers that speak OpenAI's format are loose about it. */

import { randomHex } from "../../../lib/hash.ts";
import type { ToolCall } from "../model.ts";

export type Fragment = {
  index?: number | null;
  id?: string | null;
  function?: { name?: string | null; arguments?: unknown } | null;
};

/** With the fragments that it was made of, which may have more to them. */
type Assembled = ToolCall & { fragments: Fragment[] };

export function assembleCalls(fragments: readonly Fragment[]): Assembled[] {
  const calls: (Assembled & Pick<Fragment, "index">)[] = [];
  for (const fragment of fragments) {
    const { index, id, function: part } = fragment;
    const hasIndex = typeof index === "number";
    // Some number every call 0, so an id counts for more. With neither, a name begins a call.
    let call = id
      ? calls.findLast((it) => it.id === id && (!hasIndex || it.index === index))
      : hasIndex
      ? calls.findLast((it) => it.index === index)
      : part?.name
      ? undefined
      : calls.at(-1);
    if (!call) calls.push(call = { index, id: id ?? "", name: "", arguments: "", fragments: [] });
    call.fragments.push(fragment);
    if (part?.name && part.name !== call.name) call.name += part.name;
    const text = part?.arguments ?? "";
    call.arguments += typeof text === "string" ? text : JSON.stringify(text);
  }
  return calls.map(({ index: _, ...call }, at) => {
    const isUnique = call.id && calls.findIndex(({ id }) => id === call.id) === at;
    return isUnique ? call : { ...call, id: `call_${randomHex(8)}` };
  });
}

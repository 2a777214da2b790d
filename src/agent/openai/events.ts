/** An answer's body as events, whether the server has streamed it or not. */

import { Stream } from "openai/core/streaming";
import { collect } from "../../../lib/process.ts";
import { type Fields, isFields } from "../json.ts";
import type { Api } from "./api.ts";
import { harmless } from "../../../lib/errors.ts";
import OpenAI, { APIError } from "openai";

export const MAX_REPLY_BYTES = 64 * 1024 * 1024;
const MAX_BLANK_BYTES = 64 * 1024;

/** Servers mislabel both kinds, so the first character decides. Some send blanks while they think. */
async function isDocument(body: ReadableStream<Uint8Array>): Promise<boolean> {
  const reader = body.getReader();
  let start = "";
  for (let size = 0; !start && size < MAX_BLANK_BYTES;) {
    const { value } = await reader.read();
    if (!value) break;
    size += value.length;
    start = new TextDecoder().decode(value).trimStart();
  }
  // A branch's cancellation settles only with the other's.
  reader.cancel().catch(harmless("the other branch meets the same error"));
  return start.startsWith("{");
}

/** Without `client` and its log level, the package would print what it cannot parse. */
export async function* eventsIn(
  { body }: Response,
  api: Api,
  client: OpenAI,
): AsyncGenerator<Fields> {
  if (!body) return;
  const [start, all] = body.tee();
  if (await isDocument(start)) {
    const bytes = await collect(all, MAX_REPLY_BYTES, "the reply");
    const whole = JSON.parse(new TextDecoder().decode(bytes));
    if (whole.error) throw new APIError(undefined, whole.error, undefined, undefined);
    yield* api.eventsOf(whole);
  } else {
    const stream = Stream.fromSSEResponse(new Response(all), new AbortController(), client);
    for await (const event of stream) if (isFields(event)) yield event;
  }
}

/** A scripted model API over TLS on the host's loopback, in the formats of OpenAI and Anthropic. */

import { certify, newAuthority } from "../../lib/certificate.ts";

/** `answer` gets each request as `{ path, headers, body }`. `env` makes our programs trust it. */
export async function modelApi(folder, answer) {
  const authority = await newAuthority("Scripted API");
  const certificate = await certify(authority, "127.0.0.1");
  Deno.writeTextFileSync(`${folder}/api-ca.pem`, authority.cert);
  const requests = [];
  const ending = new AbortController();
  const options = { hostname: "127.0.0.1", port: 0, signal: ending.signal, onListen() {} };
  const server = Deno.serve({ ...options, ...certificate }, async (request) => {
    const seen = {
      path: new URL(request.url).pathname,
      headers: Object.fromEntries(request.headers),
      body: await request.json().catch(() => ({})),
    };
    requests.push(seen);
    return answer(seen);
  });
  return {
    url: `https://127.0.0.1:${server.addr.port}`,
    env: { NODE_EXTRA_CA_CERTS: `${folder}/api-ca.pem` },
    requests,
    [Symbol.dispose]: () => ending.abort(),
  };
}

function events(items, isEndless = false) {
  const text = items.map((it) =>
    `${it.type ? `event: ${it.type}\n` : ""}data: ${JSON.stringify(it)}\n\n`
  );
  const body = new ReadableStream({
    start(stream) {
      stream.enqueue(new TextEncoder().encode(text.join("")));
      if (!isEndless) stream.close();
    },
  });
  return new Response(body, { headers: { "content-type": "text/event-stream" } });
}

/** Chat completions. With no `ending`, the stream falls silent and stays open. */
export function chat(deltas, ending = "stop") {
  const last = ending ? [{ delta: {}, finish_reason: ending }] : [];
  const choices = [...deltas.map((delta) => ({ delta })), ...last];
  return events(choices.map((choice) => ({ choices: [choice] })), !ending);
}

export const says = (...parts) => chat(parts.map((content) => ({ content })));

/** Each call is a name and its arguments. As some servers do, it gives no index and says "stop". */
export const calls = (...list) =>
  chat(list.flatMap(([name, args], at) => {
    const text = typeof args === "string" ? args : JSON.stringify(args);
    return [
      { tool_calls: [{ id: `call-${at}`, function: { name, arguments: text.slice(0, 3) } }] },
      { tool_calls: [{ function: { arguments: text.slice(3) } }] },
    ];
  }));

/** Anthropic's messages: one block, which is text or `{ name, input }`. */
export function message(block) {
  const isText = typeof block === "string";
  const usage = { input_tokens: 1, output_tokens: 1 };
  const head = {
    id: `msg_${crypto.randomUUID()}`,
    type: "message",
    role: "assistant",
    model: "made-up",
  };
  return events([
    { type: "message_start", message: { ...head, content: [], usage } },
    {
      type: "content_block_start",
      index: 0,
      content_block: isText
        ? { type: "text", text: "" }
        : { type: "tool_use", id: "toolu_1", name: block.name, input: {} },
    },
    {
      type: "content_block_delta",
      index: 0,
      delta: isText
        ? { type: "text_delta", text: block }
        : { type: "input_json_delta", partial_json: JSON.stringify(block.input) },
    },
    { type: "content_block_stop", index: 0 },
    { type: "message_delta", delta: { stop_reason: isText ? "end_turn" : "tool_use" }, usage },
    { type: "message_stop" },
  ]);
}

/** OpenAI's responses: one item, which is text or `{ name, input }`. */
export function response(block) {
  const item = typeof block === "string"
    ? {
      type: "message",
      role: "assistant",
      id: "m1",
      content: [{ type: "output_text", text: block }],
    }
    : {
      type: "function_call",
      call_id: "c1",
      name: block.name,
      arguments: JSON.stringify(block.input),
    };
  return events([
    { type: "response.created", response: { id: "r1" } },
    { type: "response.output_item.done", item },
    { type: "response.completed", response: { id: "r1" } },
  ]);
}

/** Gemini's content: one part, which is text or `{ name, input }`. */
export function content(block, isStreamed) {
  const part = typeof block === "string"
    ? { text: block }
    : { functionCall: { name: block.name, args: block.input } };
  const candidates = [{ content: { role: "model", parts: [part] }, finishReason: "STOP" }];
  return isStreamed ? events([{ candidates }]) : Response.json({ candidates });
}

/** Chat completions, as a strict client wants them. */
export function completion(block, isStreamed) {
  const call = { name: block.name, arguments: JSON.stringify(block.input) };
  const isText = typeof block === "string";
  const message = isText
    ? { role: "assistant", content: block }
    : { role: "assistant", tool_calls: [{ index: 0, id: "c1", type: "function", function: call }] };
  const finish_reason = isText ? "stop" : "tool_calls";
  const usage = { prompt_tokens: 1, completion_tokens: 1, total_tokens: 2 };
  const head = { id: "c", created: 1, model: "made-up", usage };
  return isStreamed
    ? events([{ index: 0, delta: message }, { index: 0, delta: {}, finish_reason }]
      .map((it) => ({ ...head, choices: [it] })))
    : Response.json({ ...head, choices: [{ index: 0, message, finish_reason }] });
}

/** Has any agent run `command` with its shell tool, and then says "Finished.". */
export function runningOnce(command) {
  return ({ path, body }) => {
    const isDone = /"(tool_result|function_call_output|functionResponse|tool_call_id)"/.test(
      JSON.stringify(body),
    );
    const tools = (body.tools ?? []).flatMap((it) => it.functionDeclarations ?? it.function ?? it);
    const shell = tools.find(({ name }) => /^(bash|run_shell_command|exec_command)$/i.test(name));
    const input = shell?.name === "exec_command"
      ? { cmd: command }
      : { command, description: "Edit" };
    const block = isDone || !shell ? "Finished." : { name: shell.name, input };
    if (path.endsWith("/v1/messages")) return message(block);
    if (path.endsWith("/responses")) return response(block);
    if (path.endsWith("/chat/completions")) return completion(block, body.stream);
    if (/generateContent$/i.test(path)) return content(block, path.includes(":stream"));
    return Response.json({}, { status: 404 });
  };
}

/**
 * Scripted providers that refuse what the real ones do, going by their documentation and by public
 * reports. Each answers `{ path, body }` with the next turn of `script`: text, a list of calls as
 * `[name, arguments]`, or a Response.
 */

const token = (prefix) => `${prefix}_${crypto.randomUUID()}`;
const halves = (text) => [text.slice(0, 3), text.slice(3)];

export const refusal = (message, status = 400, more = {}) =>
  Response.json({ error: { message, type: "invalid_request_error", ...more } }, { status });

/** With `onCancel`, the stream stays open. */
export function stream(events, onCancel) {
  const lines = events.map((it) =>
    `${it.type ? `event: ${it.type}\n` : ""}data: ${JSON.stringify(it)}\n\n`
  );
  const body = new ReadableStream({
    start(out) {
      out.enqueue(new TextEncoder().encode(lines.join("")));
      if (!onCancel) out.close();
    },
    cancel: onCancel,
  });
  return new Response(body, { headers: { "content-type": "text/event-stream" } });
}

export const deltas = (list) =>
  stream([
    ...list.map((delta) => ({ choices: [{ delta }] })),
    { choices: [{ delta: {}, finish_reason: "stop" }] },
  ]);

const chatCalls = (turn) =>
  typeof turn === "string" ? [] : turn.map(([name, args]) => ({
    id: token("call"),
    type: "function",
    function: { name, arguments: JSON.stringify(args) },
  }));

const rest = (turn, calls) =>
  calls.length
    ? calls.map((call, index) => ({ tool_calls: [{ index, ...call }] }))
    : halves(turn).map((content) => ({ content }));

/** `check` gives a refusal for an assistant's message, if there is one to give. */
function chatProvider(script, check, answer) {
  return ({ path, body: { messages } }) => {
    if (!path.endsWith("/chat/completions")) return new Response("Not found", { status: 404 });
    const turnBegins = messages.findLastIndex(({ role }) => role === "user");
    for (const [at, message] of messages.entries()) {
      const refused = message.role === "assistant" && check(message, at > turnBegins);
      if (refused) return refused;
    }
    const turn = script.shift();
    return turn instanceof Response ? turn : answer(turn, chatCalls(turn));
  };
}

/** The first call of each step is signed, and within the current turn that must come back. */
export function gemini(script, { isStreamed = true } = {}) {
  const signed = new Map();
  const refuse = (message) =>
    Response.json([{ error: { code: 400, message, status: "INVALID_ARGUMENT" } }], { status: 400 });
  const check = ({ tool_calls: [first] = [] }, isCurrent) => {
    const given = first?.extra_content?.google?.thought_signature;
    if (given && given !== signed.get(first.id)) return refuse("Corrupted thought signature.");
    if (first && isCurrent && !given) {
      return refuse("Function call is missing a thought_signature in functionCall parts.");
    }
  };
  return chatProvider(script, check, (turn, calls) => {
    if (calls.length) {
      signed.set(calls[0].id, token("signature"));
      calls[0].extra_content = { google: { thought_signature: signed.get(calls[0].id) } };
    }
    const message = calls.length ? { tool_calls: calls } : { content: turn };
    if (!isStreamed) return Response.json({ choices: [{ message, finish_reason: "stop" }] });
    return deltas(calls.length ? calls.map((call) => ({ tool_calls: [call] })) : [message]);
  });
}

export function deepSeek(script) {
  const check = (message) =>
    message.tool_calls && message.reasoning_content !== "hm hm " &&
    refusal("The `reasoning_content` in the thinking mode must be passed back to the API.");
  const thought = { content: null, reasoning_content: "hm " };
  return chatProvider(
    script,
    check,
    (turn, calls) => deltas([thought, thought, { reasoning_content: null }, ...rest(turn, calls)]),
  );
}

/** Claude behind OpenRouter: a signature holds for a whole block, which comes in pieces. */
export function openRouter(script) {
  const block = { type: "reasoning.text", format: "anthropic-claude-v1", index: 0 };
  const check = ({ tool_calls, reasoning_details: [first, ...more] = [] }) =>
    tool_calls && (more.length || first?.signature !== `signed: ${first?.text}`) &&
    refusal("messages.1.content.0: Invalid `signature` in `thinking` block");
  const pieces = [{ text: "Let" }, { text: " me see" }, { signature: "signed: Let me see" }];
  return chatProvider(script, check, (turn, calls) =>
    deltas([
      ...pieces.map((it) => ({ reasoning: it.text, reasoning_details: [{ ...block, ...it }] })),
      ...rest(turn, calls),
    ]));
}

/** As Groq has done, it sends a field that it does not take back. */
export function fussy(script, complaint = "'messages.2' : property 'channel' is unsupported") {
  return chatProvider(
    script,
    (message) => "channel" in message && refusal(complaint),
    (turn, calls) => deltas([{ reasoning: "hm", channel: "analysis" }, ...rest(turn, calls)]),
  );
}

const RESPONSES_PARAMETERS =
  "model input instructions tools stream store include max_output_tokens temperature".split(" ");

function checkInput({ input }, issued) {
  const ids = (type) => input.filter((it) => it.type === type).map((it) => it.call_id);
  const [called, answered] = [ids("function_call"), ids("function_call_output")];
  if (called.some((id) => !answered.includes(id))) return "No tool output found for function call.";
  if (answered.some((id) => !called.includes(id))) return "No tool call found for function output.";
  for (const [at, item] of input.entries()) {
    const { next, reasoning, secret } = issued.get(item.id) ?? {};
    if (item.tool_calls || item.role === "tool") return `Unknown parameter: 'input[${at}]'.`;
    if (item.type === "reasoning") {
      if (!item.encrypted_content) return "Items are not persisted when `store` is set to false.";
      if (item.encrypted_content !== secret) return "The encrypted content could not be verified.";
      if (!next || input[at + 1]?.id !== next) {
        return `Item '${item.id}' of type 'reasoning' was provided without its required following item.`;
      }
    } else if (reasoning && input[at - 1]?.id !== reasoning) {
      return `Item '${item.id}' was provided without its required 'reasoning' item.`;
    }
  }
}

function outputOf(turn) {
  if (typeof turn === "string") {
    const content = [{ type: "output_text", text: turn, annotations: [] }];
    return [{
      type: "message",
      id: token("msg"),
      role: "assistant",
      phase: "final_answer",
      content,
    }];
  }
  return chatCalls(turn).map((call) => (
    { type: "function_call", id: token("fc"), call_id: call.id, ...call.function }
  ));
}

/** One of OpenAI's models that reason by default. A turn with no calls is cut off in its reasoning. */
export function openAi(script, { encrypts = true } = {}) {
  const issued = new Map();
  return ({ path, body }) => {
    if (path.endsWith("/chat/completions")) {
      if ("max_tokens" in body) {
        return refusal(
          "Unsupported parameter: 'max_tokens' is not supported with this model. Use 'max_completion_tokens' instead.",
        );
      }
      if (!body.tools) return deltas([{ content: script.shift() }]);
      return refusal(
        `Function tools with reasoning_effort are not supported for ${body.model} in /v1/chat/completions. To use function tools, use /v1/responses or set reasoning_effort to 'none'.`,
      );
    }
    const unknown = Object.keys(body).find((name) => !RESPONSES_PARAMETERS.includes(name));
    if (unknown) return refusal(`Unknown parameter: '${unknown}'.`);
    if ("temperature" in body) return refusal("Unsupported parameter: 'temperature'.");
    if (body.tools?.some((it) => !it.name)) return refusal("Missing parameter: 'tools[0].name'.");
    const fault = checkInput(body, issued);
    if (fault) return refusal(fault);

    const turn = script.shift();
    if (turn instanceof Response) return turn;
    const [id, secret, said] = [token("rs"), token("secret"), outputOf(turn)];
    issued.set(id, { secret, next: said[0]?.id });
    if (said.length) issued.set(said[0].id, { reasoning: id });
    const reasoning = {
      type: "reasoning",
      id,
      summary: [],
      encrypted_content: encrypts ? secret : null,
    };
    const output = [reasoning, ...said];
    const incomplete_details = said.length ? null : { reason: "max_output_tokens" };
    return stream([
      { type: "response.created", response: { output: [] } },
      ...output.flatMap((item) => [
        { type: "response.output_item.added", item: { type: item.type, id: item.id } },
        ...(item.content ? halves(turn) : [])
          .map((delta) => ({ type: "response.output_text.delta", delta })),
        { type: "response.output_item.done", item },
      ]),
      {
        type: said.length ? "response.completed" : "response.incomplete",
        response: { output, incomplete_details },
      },
    ]);
  };
}

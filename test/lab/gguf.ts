/**
 * A real llama model, of one layer, with weights set so that its output is known.
 *
 *     const [bytes] = gguf({ tool: "read", args: { path: "a" }, cue: "hello", answer: "It is so." });
 *
 * It calls `tool` with `args` until `cue` is somewhere in its context, and then says `answer`. With
 * no tools and no cue, it writes the start of a call for ever.
 *
 * `args` must be what the grammar allows: every property of the tool, in the schema's order, with
 * `null` for one that is left out. The words of `answer` must differ, as each is a token.
 */

import assert from "node:assert/strict";
import { concat } from "../../lib/bytes.ts";

export const CALL_START = "||call: ";

const WIDTH = 32;
/** What each dimension of the hidden state stands for. The answer's words take the rest. */
const ALWAYS = 0, IS_CUE = 1, SAW_CUE = 2, WORDS = 3;
const NORMAL = 1, UNKNOWN = 2, CONTROL = 3, USER_DEFINED = 4, BYTE = 6;
const TEMPLATE = "{% for m in messages %}" +
  "{{ '<|im_start|>' + m.role + '\n' + m.content + '<|im_end|>\n' }}{% endfor %}" +
  "{% if add_generation_prompt %}{{ '<|im_start|>assistant\n' }}{% endif %}";

/** A token sets the dimension `is`, and scores by `after`: a weight for each dimension. */
function vocabulary({ tool, args, cue, answer }) {
  const words = answer.match(/ ?[^ ]+/g);
  assert.ok(WORDS + words.length <= WIDTH, "the answer is too long");
  const piece = (text, rest) => ({ text: text.replaceAll(" ", "▁"), type: NORMAL, ...rest });
  const tokens = [
    { text: "<unk>", type: UNKNOWN },
    { text: "<s>", type: CONTROL },
    { text: "<|im_end|>", type: CONTROL, after: { [WORDS + words.length - 1]: 12 } },
    { text: "<|im_start|>", type: CONTROL },
    ...Array.from({ length: 256 }, (_, byte) => ({
      text: `<0x${byte.toString(16).toUpperCase().padStart(2, "0")}>`,
      type: BYTE,
    })),
    piece(" "),
    // The tokenizer keeps one of this type whole, wherever it stands.
    { text: cue, type: USER_DEFINED, is: IS_CUE },
    piece(CALL_START, { after: { [ALWAYS]: 3 } }),
    // These two win once the grammar rules the rest out. The line ends are its marks for "done".
    piece(`${tool}\n`, { after: { [ALWAYS]: 2 } }),
    piece(`${JSON.stringify(args)}\n\n\n\n`, { after: { [ALWAYS]: 2 } }),
    ...words.map((word, index) =>
      piece(word, {
        is: WORDS + index,
        after: index ? { [WORDS + index - 1]: 12 } : { [SAW_CUE]: 1 },
      })
    ),
  ];
  assert.equal(new Set(tokens.map(({ text }) => text)).size, tokens.length, "a token repeats");
  return tokens;
}

function tensors(tokens, sharpness) {
  const matrix = (rows, at) => ({
    shape: [WIDTH, rows],
    data: Float32Array.from(
      { length: WIDTH * rows },
      (_, index) => at(Math.floor(index / WIDTH), index % WIDTH),
    ),
  });
  const ones = { shape: [WIDTH], data: new Float32Array(WIDTH).fill(1) };
  const wire = (from, to, weight) =>
    matrix(WIDTH, (row, column) => row === to && column === from ? weight : 0);
  const zeros = matrix(WIDTH, () => 0);
  return {
    "token_embd": matrix(tokens.length, (row, it) => it === ALWAYS || it === tokens[row].is),
    // Every token attends to the cue, in the dimension that position turns least, and so sets
    // SAW_CUE to 4: more than a call scores, less than the next word.
    "blk.0.attn_norm": ones,
    "blk.0.attn_q": wire(ALWAYS, WIDTH - 1, 4),
    "blk.0.attn_k": wire(IS_CUE, WIDTH - 1, 4),
    "blk.0.attn_v": wire(IS_CUE, 0, 1),
    "blk.0.attn_output": wire(0, SAW_CUE, 1),
    "blk.0.ffn_norm": ones,
    "blk.0.ffn_gate": zeros,
    "blk.0.ffn_up": zeros,
    "blk.0.ffn_down": zeros,
    "output_norm": ones,
    "output": matrix(tokens.length, (row, it) => sharpness * (tokens[row].after?.[it] ?? 0)),
  };
}

const raw = (array) => new Uint8Array(array.buffer);
const u32 = (value) => raw(Uint32Array.of(value));
const u64 = (value) => raw(BigUint64Array.of(BigInt(value)));
const padded = (bytes) => concat([bytes, new Uint8Array(-bytes.length & 31)]);

function string(text) {
  const bytes = new TextEncoder().encode(text);
  return concat([u64(bytes.length), bytes]);
}

/** GGUF's number for each type of value, and its encoding. */
const U16 = [2, (value) => raw(Uint16Array.of(value))];
const U32 = [4, u32];
const I32 = [5, u32];
const F32 = [6, (value) => raw(Float32Array.of(value))];
const BOOL = [7, (value) => Uint8Array.of(value)];
const STRING = [8, string];
const listOf = ([type, encode]) => [
  9,
  (values) => concat([u32(type), u64(values.length), ...values.map(encode)]),
];

function file(metadata, tensors) {
  const blocks = tensors.map(([, { data }]) => padded(raw(data)));
  const header = concat([
    new TextEncoder().encode("GGUF"),
    u32(3),
    u64(tensors.length),
    u64(metadata.length),
    ...metadata.flatMap(([key, [type, encode], value]) => [string(key), u32(type), encode(value)]),
    ...tensors.flatMap(([name, { shape }], index) => [
      string(`${name}.weight`),
      u32(shape.length),
      ...shape.map(u64),
      u32(0),
      u64(concat(blocks.slice(0, index)).length),
    ]),
  ]);
  return concat([padded(header), ...blocks]);
}

/** The bytes of each shard. With a low `sharpness`, a temperature can change the output. */
export function gguf({ shards = 1, sharpness = 20, ...script }) {
  const tokens = vocabulary(script);
  const weights = Object.entries(tensors(tokens, sharpness));
  const metadata = [
    ["general.architecture", STRING, "llama"],
    ["llama.context_length", U32, 32768],
    ["llama.embedding_length", U32, WIDTH],
    ["llama.feed_forward_length", U32, WIDTH],
    ["llama.block_count", U32, 1],
    ["llama.attention.head_count", U32, 1],
    ["llama.attention.layer_norm_rms_epsilon", F32, 1e-6],
    ["llama.rope.freq_base", F32, 1e12],
    ["tokenizer.ggml.model", STRING, "llama"],
    ["tokenizer.ggml.tokens", listOf(STRING), tokens.map(({ text }) => text)],
    ["tokenizer.ggml.token_type", listOf(I32), tokens.map(({ type }) => type)],
    ["tokenizer.ggml.bos_token_id", U32, 1],
    ["tokenizer.ggml.eos_token_id", U32, 2],
    ["tokenizer.ggml.add_space_prefix", BOOL, false],
    ["tokenizer.chat_template", STRING, TEMPLATE],
  ];
  if (shards === 1) return [file(metadata, weights)];
  return Array.from({ length: shards }, (_, shard) =>
    file([
      ...shard ? [] : metadata,
      ["split.no", U16, shard],
      ["split.count", U16, shards],
      ["split.tensors.count", I32, weights.length],
    ], weights.filter((_, index) => index % shards === shard)));
}

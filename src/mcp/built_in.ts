/** The tools that are served when no server is configured. Every path is opened inside, never here. */

import type { CallToolResult, Tool } from "@modelcontextprotocol/server";
import { concat, encode, fromByteString, toByteString } from "../../lib/bytes.ts";
import { describeError, Failure } from "../../lib/errors.ts";
import type { Config } from "../config/model.ts";
import { briefingFor, surroundingsOf } from "../sandbox/briefing.ts";
import type { Sandbox } from "../sandbox/sandbox.ts";
import { type Command, jobOf } from "../lifecycle/command.ts";
import { runPiped } from "../inside/jobs.ts";
import { type Source, textResult } from "./toolbox.ts";
import { Queue } from "../../lib/time.ts";
import * as z from "zod";
import READ from "./read_file.sh" with { type: "text" };
import WRITE from "./write_file.sh" with { type: "text" };

const MAX_FILE_BYTES = 16 * 1024 * 1024;
/** Of a command's output, this much of the start is kept, and as much of the end. */
const KEPT_BYTES = 100 * 1024;

/** The sandbox, for the length of one call. */
class Workspace {
  constructor(
    readonly sandbox: Sandbox,
    readonly usual: Omit<Command, "argv">,
    readonly signal: AbortSignal,
  ) {}

  async #script(text: string, args: string[], input?: Uint8Array): Promise<Uint8Array> {
    const output = { stdout: [] as Uint8Array[], stderr: [] as Uint8Array[] };
    const argv = ["/bin/sh", "-ec", text, "sh", ...args];
    let size = 0;
    const code = await runPiped(
      this.sandbox,
      // Whatever `commands.enter` printed would be taken for the file.
      jobOf(this.sandbox, { argv, variables: this.usual.variables }),
      (chunk, stream) =>
        (size += chunk.length) <= MAX_FILE_BYTES && output[stream].push(chunk.slice()),
      { input, abort: AbortSignal.any([this.signal, AbortSignal.timeout(120_000)]) },
    );
    if (size > MAX_FILE_BYTES) throw new Failure(`${args[0]} is larger than the limit of 16 MiB`);
    if (code === 0) return concat(output.stdout);
    throw new Failure(new TextDecoder().decode(concat(output.stderr)).trim() || `status ${code}`);
  }

  read(path: string): Promise<Uint8Array> {
    return this.#script(READ, [path, `${MAX_FILE_BYTES + 1}`]);
  }

  async write(path: string, content: Uint8Array): Promise<void> {
    await this.#script(WRITE, [path, `${content.length}`], content);
  }

  async run(line: string, seconds: number): Promise<CallToolResult> {
    let [head, tail, size]: [Uint8Array, Uint8Array, number] = [concat([]), concat([]), 0];
    const keep = (chunk: Uint8Array) => {
      const room = KEPT_BYTES - head.length;
      if (room) head = concat([head, chunk.subarray(0, room)]);
      tail = concat([tail, chunk.subarray(room)]).subarray(-KEPT_BYTES);
      size += chunk.length;
    };
    const shell = 'exec 2>&1; command -v bash >/dev/null && exec bash -c "$1"; exec sh -c "$1"';
    const late = AbortSignal.timeout(seconds * 1000);
    const argv = ["/bin/sh", "-c", shell, "sh", line];
    const abort = AbortSignal.any([this.signal, late]);
    const job = jobOf(this.sandbox, { ...this.usual, argv });
    const ending = await runPiped(this.sandbox, job, keep, { abort }).then(
      (code) => code ? `[exit status ${code}]` : "",
      (error) => error === late.reason ? `[stopped after ${seconds} s]` : Promise.reject(error),
    );
    const left = size - head.length - tail.length;
    const gap = encode(left ? `\n[${left} bytes left out]\n` : "");
    const text = new TextDecoder().decode(concat([head, gap, tail]));
    const parting = ending && text && !text.endsWith("\n") ? "\n" : "";
    return textResult(text + parting + ending || "[no output]", ending !== "");
  }
}

function define<Shape extends z.ZodRawShape>(
  about: Omit<Tool, "inputSchema">,
  shape: Shape,
  act: (workspace: Workspace, args: z.output<z.ZodObject<Shape>>) => Promise<CallToolResult>,
) {
  const schema = z.strictObject(shape);
  const { $schema: _, ...inputSchema } = z.toJSONSchema(schema, { io: "input" });
  return {
    tool: { ...about, inputSchema } as Tool,
    act(workspace: Workspace, args: unknown): Promise<CallToolResult> {
      const { data, error } = schema.safeParse(args);
      if (error) throw new Failure(z.prettifyError(error));
      return act(workspace, data);
    },
  };
}

/** What one argument of a program can hold. */
const argument = z.string().min(1).max(30_000).refine((it) => !it.includes("\0"), "holds a NUL");
const path = argument.describe("Absolute, or from the workspace.");

const TOOLS = [
  define({
    name: "run",
    description: "Run a shell command in the workspace. Gives its output and its exit status.",
  }, {
    command: argument,
    timeout_seconds: z.number().positive().max(86_400).default(600),
  }, (workspace, { command, timeout_seconds }) => workspace.run(command, timeout_seconds)),

  define({
    name: "read_file",
    description: "Read a text file, or some of its lines.",
    annotations: { readOnlyHint: true },
  }, {
    path,
    first_line: z.int().min(1).max(MAX_FILE_BYTES).default(1),
    line_count: z.int().min(1).max(MAX_FILE_BYTES).optional(),
  }, async (workspace, { path, first_line, line_count = Infinity }) => {
    const bytes = await workspace.read(path);
    if (bytes.includes(0)) throw new Failure(`${path} is not text`);
    const lines = new TextDecoder().decode(bytes).split(/(?<=\n)/);
    return textResult(lines.slice(first_line - 1, first_line - 1 + line_count).join(""));
  }),

  define(
    {
      name: "write_file",
      description: "Create or replace a file. Missing folders are made.",
    },
    { path, content: z.string() },
    async (workspace, { path, content }) => {
      await workspace.write(path, encode(content));
      return textResult(`Wrote ${path}`);
    },
  ),

  define({
    name: "edit_file",
    description: "Replace exact text in a file. It must occur once, unless replace_all is set.",
  }, {
    path,
    old_text: z.string().min(1),
    new_text: z.string(),
    replace_all: z.boolean().default(false),
  }, async (workspace, { path, old_text, new_text, replace_all }) => {
    // As bytes, so that the rest of a file in another encoding stays as it is.
    const parts = toByteString(await workspace.read(path)).split(toByteString(old_text));
    const times = parts.length - 1;
    if (times === 0 || times > 1 && !replace_all) {
      throw new Failure(`old_text occurs ${times} times in ${path}, so nothing was changed`);
    }
    await workspace.write(path, fromByteString(parts.join(toByteString(new_text))));
    return textResult(`Edited ${path}`);
  }),
];

export function builtInTools(
  sandbox: Sandbox,
  config: Config,
  usual: Omit<Command, "argv">,
): Source {
  const fileCalls = new Queue();
  const briefing = briefingFor(config, surroundingsOf(sandbox));
  return {
    name: "workspace",
    tools: TOOLS.map(({ tool }) =>
      briefing && tool.name === "run"
        ? { ...tool, description: `${tool.description}\n\n${briefing}` }
        : tool
    ),
    call(name, { arguments: args = {}, signal }) {
      const act = async () => {
        try {
          return await TOOLS.find(({ tool }) => tool.name === name)!
            .act(new Workspace(sandbox, usual, signal), args);
        } catch (error) {
          signal.throwIfAborted();
          return textResult(describeError(error), true);
        }
      };
      // Clients send calls side by side, and of two edits to one file the first would be lost.
      return name === "run" ? act() : fileCalls.run(act);
    },
  };
}

/** Device, then weights, then context: what cannot work fails before a long download. */

import { describeError, Failure } from "../../../lib/errors.ts";
import { stat } from "../../../lib/files.ts";
import { resolve } from "node:path";
import { debug, progress } from "../../../lib/report.ts";
import type { Model, Weights } from "../model.ts";
import { startLlama } from "./device.ts";
import { fetchWeights } from "./hub.ts";
import { reply } from "./reply.ts";

async function locate(source: Weights["source"]): Promise<string> {
  if (source.kind === "hub") return await fetchWeights(source);
  if (stat(source.path)?.isFile) return resolve(source.path);
  throw new Failure(`${source.path} is not a file`, "Set model-path to a GGUF file.");
}

/** `folder` holds node-llama-cpp, as scripts/local_llm/library.ts lays it out. */
export async function openWith(folder: string, weights: Weights): Promise<Model> {
  const { source, device, contextLength } = weights;
  // The addon throws only that it failed. The reason is in its log.
  let firstError: string | undefined;
  const { library, llama } = await startLlama(folder, device, (level, message) => {
    debug(`llama.cpp: ${message.trim()}`);
    if (level === "error") firstError ??= message.trim();
  });
  try {
    const modelPath = await locate(source);
    const refused = (remedy: string) => (error: unknown) => {
      const reason = firstError ?? describeError(error);
      throw new Failure(`could not load ${modelPath} on ${device}: ${reason}`, remedy);
    };
    progress(`Loading ${modelPath} on ${device}`);
    firstError = undefined;
    // Left to choose, it would put the layers that do not fit the GPU on the CPU.
    const model = await llama.loadModel({ modelPath, gpuLayers: device === "cpu" ? 0 : "max" })
      .catch(refused("It must be a whole GGUF file, or the first shard, that fits in memory."));
    const context = await model.createContext({ contextSize: contextLength })
      .catch(refused("Set a smaller context-length."));
    const chat = new library.LlamaChat({ contextSequence: context.getSequence() });
    return {
      reply: (prompt) => reply(chat, context.contextSize, prompt),
      [Symbol.asyncDispose]: () => llama.dispose(),
    };
  } catch (error) {
    await llama.dispose();
    throw error;
  }
}

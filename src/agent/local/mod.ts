/** GGUF weights, run in this process. Only the local-llm flavour carries what that takes. */

import { Failure } from "../../../lib/errors.ts";
import { stat } from "../../../lib/files.ts";
import { carriedFolder } from "../../../lib/self.ts";
import type { Model, Weights } from "../model.ts";

export async function openLocalModel(weights: Weights): Promise<Model> {
  const library = carriedFolder("llama");
  if (!library || !stat(library)) {
    throw new Failure(
      'a provider with style = "mistralrs" needs the local-llm flavour of sandbox',
      "Build it with `scripts/build --local-llm`, and run dist/sandbox-local-llm.",
    );
  }
  return await (await import("./open.ts")).openWith(library, weights);
}

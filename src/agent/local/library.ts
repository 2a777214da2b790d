/** What we use of node-llama-cpp. Importing its own types would make every build download it. */

export type Gpu = "cuda" | "metal" | false;

export interface Library {
  getLlama(options: {
    gpu: Gpu;
    build: "never";
    skipDownload: true;
    progressLogs: false;
    logLevel: "warn";
    logger(level: string, message: string): void;
    maxThreads?: number;
  }): Promise<Llama>;
  LlamaChat: new (options: { contextSequence: unknown }) => Chat;
}

export interface Llama {
  /** What it found, which need not be what was asked for. */
  gpu: Gpu;
  loadModel(options: { modelPath: string; gpuLayers: "max" | 0 }): Promise<{
    createContext(options: { contextSize?: number }): Promise<{
      contextSize: number;
      getSequence(): unknown;
    }>;
  }>;
  /** Its models and their contexts too. */
  dispose(): Promise<void>;
}

export interface Chat {
  generateResponse(history: Turn[], options: {
    functions?: Record<string, { description?: string; params: Grammar }>;
    temperature?: number;
    maxTokens: number;
    repeatPenalty: false;
    signal: AbortSignal;
    onTextChunk(text: string): void;
  }): Promise<{ response: string; functionCalls?: { functionName: string; params: unknown }[] }>;
}

export type Turn =
  | { type: "system" | "user"; text: string }
  | { type: "model"; response: (string | AnsweredCall)[] };

export interface AnsweredCall {
  type: "functionCall";
  name: string;
  params: unknown;
  result: string;
  /** Marks the first of the calls that were made together. */
  startsNewChunk: boolean;
}

/** The part of JSON Schema that it can hold a model to. Every property is required. */
export interface Grammar {
  type?: string;
  description?: string;
  enum?: unknown[];
  oneOf?: Grammar[];
  properties?: Record<string, Grammar>;
  additionalProperties?: Grammar | boolean;
  items?: Grammar;
  /** It shows these to the model, and otherwise ignores them. */
  required?: string[];
}

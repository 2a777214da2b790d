/** Reads config files, within limits. */

import { decodeText } from "../../../lib/decode.ts";
import { describeError, Failure } from "../../../lib/errors.ts";
import { ifReadable, makePrivateFolder, writeAtomic } from "../../../lib/files.ts";
import { dirname, join } from "node:path";
import { buildId } from "../../../lib/self.ts";
import type { Problem } from "../problems/problem.ts";
import type { Settings } from "../schema/sandbox.ts";
import type { Dialect } from "./validate.ts";

const MAX_FILE_BYTES = 1024 * 1024;

/** A link to a pipe or to /dev/zero must not hang us. */
export function readConfigText(file: string): string {
  const { isFile, size } = Deno.statSync(file);
  if (!isFile) throw new Failure("is not a regular file");
  if (size > MAX_FILE_BYTES) throw new Failure("is larger than the limit of 1 MiB");
  return decodeText(Deno.readFileSync(file));
}

interface Parsed<T = Settings> {
  text: string;
  settings: T;
  notices?: string[];
}

/**
 * Loading the schemas costs more than a warm `run` may spend, so this keeps what each file parsed
 * to, beside its exact text, and parses only what has changed.
 */
export class Reader {
  readonly problems: Problem[] = [];
  readonly #path: string;
  readonly #known: Record<string, Parsed<unknown> | undefined>;
  readonly #used: Record<string, Parsed<unknown>> = {};
  #isStale = false;

  constructor(cacheDir: string, projectKey: string) {
    this.#path = join(cacheDir, "config", `${projectKey}.json`);
    const cached = ifReadable(() => JSON.parse(Deno.readTextFileSync(this.#path)));
    this.#known = cached?.build === buildId() ? { ...cached.files } : {};
  }

  async read(file: string, dialect: Dialect): Promise<Parsed> {
    let text: string;
    try {
      text = readConfigText(file);
    } catch (error) {
      this.problems.push({ file, message: describeError(error).replace("\n", ". ") });
      return { text: "", settings: {} };
    }
    return await this.parsed(
      `${dialect} ${file}`,
      text,
      async () => (await import("./validate.ts")).validate({ file, text }, dialect),
    );
  }

  /** What `parse` gave when `key` last had this very text, or else what it gives now. */
  async parsed<T>(
    key: string,
    text: string,
    parse: () => Promise<{ settings: T; problems: Problem[]; notices?: string[] }>,
  ): Promise<Parsed<T>> {
    const known = this.#used[key] ?? this.#known[key];
    if (known?.text === text) return this.#used[key] = known as Parsed<T>;

    const { problems, ...parsed } = await parse();
    this.problems.push(...problems);
    this.#isStale = true;
    return this.#used[key] = { text, ...parsed };
  }

  save(): void {
    if (!this.#isStale || this.problems.length) return;
    try {
      makePrivateFolder(dirname(this.#path));
      writeAtomic(this.#path, JSON.stringify({ build: buildId(), files: this.#used }));
    } catch { /* Without the cache we are only slower. */ }
  }
}

/** Where a model's files are on a hub with Hugging Face's layout, and where in the cache. */

import { UsageError } from "../../../lib/errors.ts";
import { remove, stat } from "../../../lib/files.ts";
import { sha256 } from "../../../lib/hash.ts";
import { lock } from "../../../lib/lock.ts";
import { dirname, join } from "node:path";
import type { Weights } from "../model.ts";
import { download } from "./download.ts";

type Source = Extract<Weights["source"], { kind: "hub" }>;

const SHARD = /-\d{5}-of-(\d{5})\.gguf$/;

/** These names become parts of a path and of a URL, and may come from a stranger's config. */
function checkNames({ id, revision, files }: Source): void {
  const refuse = (key: string, value: string, remedy: string) => {
    throw new UsageError(`${key} ${JSON.stringify(value)} is not valid`, remedy);
  };
  if (!/^\w[\w.-]*(\/\w[\w.-]*)?$/.test(id)) refuse("model-id", id, "Write it as OWNER/NAME.");
  const strays = (path: string) => /(^|\/)\.{0,2}(\/|$)|[\\\p{Cc}]/u.test(path);
  if (strays(revision)) refuse("revision", revision, "Name a branch, a tag or a commit.");
  for (const file of files.filter(strays)) {
    refuse("model-file", file, "Give its path within the model's repository.");
  }
}

/** llama.cpp is given the first shard and finds the others by name, so any one stands for all. */
function allShards(files: readonly string[]): string[] {
  const [first = ""] = files;
  const total = SHARD.exec(first)?.[1];
  const shards = Array.from(
    { length: Number(total) || 1 },
    (_, index) => first.replace(SHARD, `-${String(index + 1).padStart(5, "0")}-of-$1.gguf`),
  );
  const stranger = files.find((file) => !shards.includes(file));
  if (stranger === undefined) return shards;
  throw new UsageError(
    `model-file names ${stranger}, which is not a shard of the same model as ${first}`,
    "Name one GGUF file, or shards such as NAME-00001-of-00002.gguf.",
  );
}

function endpoint(): string {
  const base = Deno.env.get("HF_ENDPOINT") || "https://huggingface.co";
  if (/^https?:\/\//.test(base) && URL.canParse(base)) return base.replace(/\/+$/, "");
  throw new UsageError("HF_ENDPOINT is not an http or https URL", "Correct it, or unset it.");
}

/** Downloads what the cache lacks, and gives the path of the file to load. */
export async function fetchWeights(source: Source): Promise<string> {
  checkNames(source);
  const { id, cacheRoot } = source;
  const revision = encodeURIComponent(source.revision);
  const folder = join(cacheRoot, id.replace("/", "+"), revision);
  const files = allShards(source.files);
  for (const file of files) {
    const target = join(folder, file);
    if (stat(target)) continue;
    const path = `${id}/resolve/${revision}/${file.split("/").map(encodeURIComponent).join("/")}`;
    const url = new URL(`${endpoint()}/${path}`);
    const work = join(cacheRoot, ".partial", (await sha256(path)).slice(0, 32));
    Deno.mkdirSync(dirname(work), { recursive: true });
    using _ = await lock(`${work}.lock`, `another download of ${file}`);
    if (!stat(target)) {
      const whole = await download(url, file, work);
      Deno.mkdirSync(dirname(target), { recursive: true });
      Deno.renameSync(whole, target);
    }
    remove(work);
    remove(`${work}.lock`);
  }
  return join(folder, files[0]!);
}

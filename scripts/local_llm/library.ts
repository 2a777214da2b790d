/** node-llama-cpp as the flavour carries it: one module, and llama.cpp ready built. */

import { Failure } from "../../lib/errors.ts";
import { list, stat } from "../../lib/files.ts";
import { sha256 } from "../../lib/hash.ts";
import { run, runShowing } from "../../lib/process.ts";
import type { TarEntry } from "../../lib/tar.ts";

const BACKENDS: Record<string, string[]> = {
  "linux x86_64": ["linux-x64"],
  "linux x86_64 with CUDA": ["linux-x64", "linux-x64-cuda", "linux-x64-cuda-ext"],
  "linux aarch64": ["linux-arm64"],
  "darwin aarch64": ["mac-arm64-metal"],
  "darwin x86_64": ["mac-x64"],
};

const PATCHES: [RegExp, string][] = [
  // A dependency's optional `require` would search the node_modules folders above the cache.
  [/(?<=^var __require = ).*/gm, "(name) => process.getBuiltinModule(name);"],
  [/\bimport\("(@node-llama-cpp\/[^"]+|electron|node:sea)"\)/g, "Promise.reject(new Error())"],
  // The trial load forks a module that bundling has merged away.
  [/\bshouldTestBinaryBeforeLoading \? await/g, "false ? await"],
  // Why the addon does not load is for us to say, not for the console.
  [/\bconsole\d*\.error\(.*`Failed to load a prebuilt .*/g, "throw err;"],
  // proper-lockfile, which locks only for builds, would catch each Ctrl-C and send it again.
  [/\bonExit\d*(?=\(\(\) => \{\s+for \(const \w+ in locks\d*\))/g, "void "],
];

async function bundle(folder: string): Promise<string> {
  Deno.writeTextFileSync(
    `${folder}/entry.js`,
    'export { getLlama, LlamaChat } from "node-llama-cpp";',
  );
  const external = ["@node-llama-cpp/*", "@reflink/*", "electron", "node:sea"];
  const { stdout } = await run([
    Deno.execPath(),
    "bundle",
    "--quiet",
    "--frozen",
    "--node-modules-dir=manual",
    ...external.map((name) => `--external=${name}`),
    "entry.js",
  ], { cwd: folder });
  return PATCHES.reduce((text, [pattern, replacement]) => {
    const patched = text.replace(pattern, replacement);
    if (patched !== text) return patched;
    throw new Failure(`node-llama-cpp has no ${pattern}`, `Update ${import.meta.filename}.`);
  }, stdout);
}

function copies(source: string, path: string): TarEntry[] {
  return stat(source)?.isDirectory
    ? list(source).flatMap((name) => copies(`${source}/${name}`, `${path}/${name}`))
    : [{ kind: "file", path, data: Deno.readFileSync(source) }];
}

/** The files, under `path`, in the places where the module looks for them. */
export async function libraryFiles(path: string, withCuda: boolean): Promise<TarEntry[]> {
  const platform = `${Deno.build.os} ${Deno.build.arch}${withCuda ? " with CUDA" : ""}`;
  const backends = BACKENDS[platform];
  if (!backends) throw new Failure(`node-llama-cpp has no build for ${platform}`);
  const pins = await sha256(Deno.readTextFileSync("scripts/local_llm/deno.lock"));
  const folder = `.tools/local-llm-${pins.slice(0, 8)}`;
  await runShowing(["scripts/local_llm/fetch", folder, ...backends]);
  const release = "llama/binariesGithubRelease.json";
  const data = new TextEncoder().encode(await bundle(folder));
  return [
    { kind: "file", path: `${path}/dist/index.js`, data },
    ...copies(`${folder}/node_modules/node-llama-cpp/${release}`, `${path}/${release}`),
    ...backends.flatMap((name) => copies(`${folder}/${name}/bins`, `${path}/bins`)),
  ];
}

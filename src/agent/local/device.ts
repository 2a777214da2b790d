/** Starts llama.cpp on the device that was asked for, or not at all. */

import { pathToFileURL } from "node:url";
import { describeError, Failure } from "../../../lib/errors.ts";
import { list } from "../../../lib/files.ts";
import type { Gpu, Library, Llama } from "./library.ts";

const VISIBLE = "CUDA_VISIBLE_DEVICES";
const REMEDIES = {
  cuda: "On Linux on x86-64, build it with `scripts/build --local-llm --cuda`.",
  metal: "Metal needs a build made on a Mac with Apple silicon.",
};

function chooseBackend(folder: string, device: string): Gpu {
  const carries = (gpu: string) => list(`${folder}/bins`).some((name) => name.endsWith(`-${gpu}`));
  // Apple silicon has only the one backend, which serves the CPU when it is given no layers.
  if (device === "cpu") return carries("metal") && "metal";
  const gpu = device === "metal" ? "metal" : "cuda";
  if (carries(gpu)) return gpu;
  throw new Failure(
    `device ${device} is not available: this executable has no ${gpu} backend`,
    `${REMEDIES[gpu]} Or set device = "cpu".`,
  );
}

/** llama.cpp takes every card that it sees, so for cuda:N it is shown one, while it starts. */
function showOnly(index: string | undefined): Disposable | undefined {
  if (index === undefined) return;
  const before = Deno.env.get(VISIBLE);
  Deno.env.set(VISIBLE, before === undefined ? index : before.split(",")[Number(index)] ?? "-1");
  return {
    [Symbol.dispose]: () =>
      before === undefined ? Deno.env.delete(VISIBLE) : Deno.env.set(VISIBLE, before),
  };
}

/**
 * The search path of llama.cpp's libraries ends in an empty entry, which the system's loader takes
 * for the current folder. That is a project, where an agent can leave a library of its own.
 */
function leaveProjectFor(folder: string): Disposable {
  const before = Deno.cwd();
  Deno.chdir(folder);
  return { [Symbol.dispose]: () => Deno.chdir(before) };
}

export async function startLlama(
  folder: string,
  device: string,
  logger: (level: string, message: string) => void,
): Promise<{ library: Library; llama: Llama }> {
  const gpu = chooseBackend(folder, device);
  const unavailable = (reason: string) =>
    new Failure(
      `device ${device} is not available: ${reason}`,
      device === "cpu"
        ? "On Linux, llama.cpp needs glibc and libstdc++."
        : 'Check the card, its driver and its libraries, or set device = "cpu".',
    );
  const library: Library = await import(pathToFileURL(`${folder}/dist/index.js`).href);
  using _card = showOnly(device.split(":")[1]);
  using _folder = leaveProjectFor(folder);
  const llama = await library.getLlama({
    gpu,
    build: "never",
    skipDownload: true,
    progressLogs: false,
    logLevel: "warn",
    logger,
    // It would take four on a smaller machine, where they spin waiting for each other.
    maxThreads: navigator.hardwareConcurrency < 4 ? navigator.hardwareConcurrency : undefined,
  }).catch((error) => {
    throw unavailable(describeError(error));
  });
  if (device === "cpu" || llama.gpu === gpu) return { library, llama };
  await llama.dispose();
  throw unavailable("llama.cpp found no such GPU");
}

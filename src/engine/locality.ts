/**
 * Whether a daemon shares our kernel, processes and /usr. Its address does not tell: a socket may
 * be a tunnel to a virtual machine, and a TCP port may be this machine's own.
 */

import { makePrivateFolder, readText, stat, writeAtomic } from "../../lib/files.ts";
import { randomHex, sha256 } from "../../lib/hash.ts";
import { join } from "node:path";
import { attempt } from "../../lib/process.ts";
import { tar, type TarEntry } from "../../lib/tar.ts";
import { kernel } from "../host/kernel.ts";
import type { Host } from "../host/user.ts";
import { shownInPlace } from "./container.ts";
import { ContainerEngine } from "./container_engine.ts";
import type { EngineFacts } from "./facts.ts";
import { helperArgv } from "./helpers.ts";

const IDENTIFY = [
  "/bin/sh",
  "-ec",
  "PATH=/usr/bin; cat /proc/sys/kernel/random/boot_id; readlink /proc/self/ns/pid; stat -c %d:%i /usr",
];

/** What the engine's machine says to that, by way of an image that needs no download. */
async function identifyThere(engine: ContainerEngine): Promise<string | undefined> {
  const image = `localhost/ws-probe:${randomHex(6)}`;
  const links = ["bin", "lib", "lib64"]
    .map((path): TarEntry => ({ kind: "link", path, target: `usr/${path}` }));
  const imported = await attempt(engine.argv("import", "-", image), { input: tar(links) });
  if (imported.code !== 0) return undefined;
  try {
    const { code, stdout } = await attempt(
      await helperArgv(engine, "processReader", IDENTIFY, {
        root: { image, binds: [shownInPlace("/usr")] },
      }),
    );
    return code === 0 ? stdout : undefined;
  } finally {
    await engine.removeUnused("image", image);
  }
}

/** Tried once for each daemon and each boot. */
export async function isOnThisMachine(
  host: Host,
  facts: EngineFacts,
  daemonId: string,
): Promise<boolean> {
  const { bootId } = await kernel();
  const key = await sha256(JSON.stringify([daemonId, facts.endpoint]));
  const path = join(host.cacheDir, `engine-${key.slice(0, 16)}`);
  // Our own container, if we are in one, is told from its neighbours by its root folder.
  const when = `${bootId} ${stat("/")?.dev}`;
  const kept = readText(path);
  if (kept?.startsWith(`${when} `)) return kept.endsWith(" local");
  const [here, there] = await Promise.all([
    attempt(IDENTIFY),
    identifyThere(new ContainerEngine(facts)),
  ]);
  // The trial did not run, so this is a guess, and is not kept. An engine that is unwell fails later.
  if (here.code !== 0 || there === undefined) return `${facts.endpoint?.args}`.includes("=unix:");
  makePrivateFolder(host.cacheDir);
  writeAtomic(path, `${when} ${here.stdout === there ? "local" : "remote"}`);
  return here.stdout === there;
}

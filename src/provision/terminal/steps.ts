/** Copies the terminal's terminfo entry into HOME. Terminals such as kitty and ghostty bring their own. */

import { harmless } from "../../../lib/errors.ts";
import { ifReadable, leadsThrough, stat } from "../../../lib/files.ts";
import { join } from "node:path";
import { writableFolders } from "../../config/resolve/mounts.ts";
import type { Host } from "../../host/user.ts";
import { writingScript } from "../../inside/delivery.ts";
import { inside } from "../../inside/runner.ts";
import type { Steps } from "../../sandbox/feature.ts";
import { lacksTerminal, TERMINALS } from "./slices.ts";

const SYSTEM = [
  "/etc/terminfo",
  "/lib/terminfo",
  "/usr/share/terminfo",
  "/usr/local/share/terminfo",
];
const MAX_BYTES = 32 * 1024;

function findEntry(
  name: string,
  { env, home }: Host,
  writable: readonly string[],
): Uint8Array | undefined {
  const folders = [
    env.TERMINFO,
    join(home, ".terminfo"),
    ...env.TERMINFO_DIRS?.split(":") ?? [],
    ...SYSTEM,
  ];
  // macOS names the subfolder in hexadecimal.
  const path = folders.filter((it) => it?.startsWith("/"))
    .flatMap((it) =>
      [name[0]!, name.charCodeAt(0).toString(16)].map((first) => join(it!, first, name))
    )
    .find((it) =>
      ifReadable(() =>
        stat(it)?.isFile && stat(it)!.size <= MAX_BYTES && !leadsThrough(it, writable)
      )
    );
  return path ? ifReadable(() => Deno.readFileSync(path)) : undefined;
}

export const steps: Steps = {
  async provide({ sandbox, config }) {
    if (!lacksTerminal(sandbox)) return;
    const { slot: { host }, record: { account } } = sandbox;
    const name = host.env.TERM!;
    const [path, data] = [
      join(account.home, ".terminfo", name[0]!, name),
      findEntry(name, host, writableFolders(config)),
    ];
    if (data && !sandbox.isInMount(path)) {
      await inside(sandbox).run("exec sh -es", [], { input: writingScript([{ path, data }]) })
        .catch(harmless("programs inside then say that they lack it"));
    }
    sandbox.write(TERMINALS, [...sandbox.read(TERMINALS), name]);
  },
};

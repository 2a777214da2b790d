/** Finds the variables that an account's shell sets in an image, by its start-up files. */

import { attempt } from "../../lib/process.ts";
import type { Login, LoginShell } from "../config/read/image_facts.ts";
import type { Engine } from "../engine/engine.ts";
import { helperArgv } from "../engine/helpers.ts";

const MARK = "@environment@";
const PRINT = `printf %s ${MARK}; cat /proc/self/environ; printf %s ${MARK}`;

/** Arguments: the shell and its flags. One that waits for something is given up on. */
const PROBE = `${PRINT}
"$0" "$1" '${PRINT}' </dev/null 2>/dev/null &
shell=$!
(sleep 10; kill -9 $shell) >/dev/null 2>&1 &
wait $shell`;

function parse(environ = ""): Record<string, string> {
  const pairs = environ.split("\0").map((it) => /^([^=]+)=(.*)$/s.exec(it)?.slice(1));
  return Object.fromEntries(pairs.filter((it) => it !== undefined));
}

/** In a container with no network and no mount. A shell that fails has set nothing. */
export async function probeLogin(engine: Engine, image: string, asked: LoginShell): Promise<Login> {
  const command = ["/bin/sh", "-c", PROBE, asked.shell, asked.flags];
  const argv = await helperArgv(engine, "imageProbe", command, {
    root: { image, binds: [] },
    user: asked.user,
  });
  const { stdout } = await attempt(argv, { maxBytes: 1024 * 1024, timeoutMs: 300_000 });
  const pieces = stdout.split(MARK);
  const [before, after] = [parse(pieces[1]), parse(pieces[3])];
  const changed = Object.entries(after).filter(([name, value]) => before[name] !== value);
  return { ...asked, env: Object.fromEntries(changed), pathBefore: before.PATH ?? "" };
}

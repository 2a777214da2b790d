/** Finds the variables that an account's shell sets in an image, by its start-up files. */

import { attempt } from "../../lib/process.ts";
import type { LoginShell, LoginVariables } from "../config/read/image_facts.ts";
import type { Engine } from "../engine/engine.ts";
import { helperArgv } from "../engine/helpers.ts";
import PROBE from "./login_shell.sh" with { type: "text" };

const MARK = "@environment@";

function parse(environ = ""): Record<string, string> {
  const pairs = environ.split("\0").map((it) => /^([^=]+)=(.*)$/s.exec(it)?.slice(1));
  return Object.fromEntries(pairs.filter((it) => it !== undefined));
}

/** In a container with no network and no mount. A shell that fails has set nothing. */
export async function probeLogin(
  engine: Engine,
  image: string,
  asked: LoginShell,
): Promise<LoginVariables> {
  const command = ["/bin/sh", "-c", PROBE, "sh", MARK, asked.shell, asked.flags];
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

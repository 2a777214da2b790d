/** Signs with the user's ssh or gpg set-up, calling each program as git would. */

import { type Bytes, fromByteString, toByteString } from "../../lib/bytes.ts";
import { run } from "../../lib/process.ts";
import { join } from "node:path";
import { Failure } from "../../lib/errors.ts";
import { currentHost, volatileFolder } from "../host/user.ts";
import { lastValue, type Setting } from "./config.ts";
import { lines } from "../../lib/text.ts";
import { AgentFolders } from "../host/agent_folders.ts";
import { personOf, splitCommit, valuesOf } from "./commits.ts";
import { remove } from "../../lib/files.ts";

/** The user may have to type a passphrase, or touch a key. */
const TIMEOUT_MS = 120_000;

export interface SigningSetUp {
  /** Only those that no agent can have written. */
  settings: readonly Setting[];
  env: Record<string, string | undefined>;
  writable: AgentFolders;
}

export async function signPayload(
  { settings, env, writable }: SigningSetUp,
  payload: Bytes,
): Promise<Bytes> {
  const value = (key: string) => {
    const found = lastValue(settings, key)?.replace(/^~(?=\/)/, () => writable.home);
    if (!found || !writable.isNamedIn(found)) return found;
    throw new Failure(`git's ${key} leads to a file that a sandbox can write`);
  };
  const options = { cwd: "/", env: writable.keepOut(env), clearEnv: true, timeoutMs: TIMEOUT_MS };
  const format = value("gpg.format") ?? "openpgp";
  const program = value(`gpg.${format}.program`);
  if (format !== "ssh") {
    const committer = valuesOf(splitCommit(payload).headers, "committer")[0]!;
    const key = value("user.signingkey") ?? personOf(committer);
    const gpg = program ?? (format === "x509" ? "gpgsm" : value("gpg.program") ?? "gpg");
    return toByteString(
      (await run([gpg, "--status-fd=2", "-bsau", key], {
        ...options,
        input: fromByteString(payload),
      })).bytes,
    );
  }
  const finder = value("gpg.ssh.defaultkeycommand");
  const key = value("user.signingkey") ??
    (finder && lines((await run(["sh", "-c", finder], options)).stdout)[0]);
  if (!key) throw new Failure("git's user.signingkey is not set");
  // Not TMPDIR, which may lie in the project.
  const folder = Deno.makeTempDirSync({ dir: volatileFolder(currentHost()), prefix: "sign-" });
  using _ = { [Symbol.dispose]: () => remove(folder) };
  const [file, literal] = [join(folder, "commit"), /^(?:key::|(?=ssh-))(.*)/s.exec(key)?.[1]];
  Deno.writeFileSync(file, fromByteString(payload));
  if (literal) Deno.writeTextFileSync(join(folder, "key.pub"), literal);
  const from = literal ? [join(folder, "key.pub"), "-U"] : [key];
  await run([program ?? "ssh-keygen", "-Y", "sign", "-n", "git", "-f", ...from, file], options);
  return Deno.readTextFileSync(`${file}.sig`).replaceAll("\r", "");
}

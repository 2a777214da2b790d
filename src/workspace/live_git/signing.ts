/** In the supervisor: answers git inside when it wants a commit signed. */

import nextToSign from "./next_to_sign.sh" with { type: "text" };
import { inside } from "../../inside/runner.ts";
import { lock } from "../../../lib/lock.ts";
import { joinScripts } from "../../../lib/shell_text.ts";
import { runPiped } from "../../inside/jobs.ts";
import { type Bytes, concat, toByteString, toText } from "../../../lib/bytes.ts";
import type { Supervision } from "../../sandbox/supervision.ts";
import { join, relative } from "node:path";
import { sleep } from "../../../lib/time.ts";
import { pairOf } from "./pairs.ts";
import { Rounds } from "./round.ts";
import { splitCommit, valuesOf } from "../../git/commits.ts";
import { isOid } from "../../../lib/git.ts";
import { GIT_SIGN } from "../signing/slices.ts";
import type { GitFolder } from "./git_folders.ts";
import { Failure, harmless } from "../../../lib/errors.ts";
import { take, tipsOf } from "./exchange/objects.ts";
import { HostRepository } from "../../git/host_repository.ts";
import { Sandbox } from "../../sandbox/sandbox.ts";

const MAX_BYTES = 1024 * 1024;
const RETRY_MS = 2000;

async function answer(
  sandbox: Sandbox,
  gitFolders: readonly GitFolder[],
  folder: string,
  payload: Bytes,
): Promise<Bytes> {
  for (const gitFolder of gitFolders) {
    const repository = Rounds.repositoriesOf(gitFolder).find(({ gitDir }) =>
      [gitFolder.folder, ...gitFolder.points].some((it) =>
        join(it, relative(gitFolder.gitDir, gitDir)) === folder
      )
    );
    if (!repository) continue;
    const pair = await pairOf(sandbox, gitFolder, repository, inside(sandbox), async () => {});
    if (!pair.sign) break;
    const host = await HostRepository.open(repository);
    const parents = valuesOf(splitCommit(payload).headers, "parent").filter(isOid).slice(0, 100);
    using _ = await lock(`${pair.folder}.lock`);
    await take(pair, host, new Map(parents.map((it) => [it, "commit"])), tipsOf(await host.read()));
    return await pair.sign(host, payload);
  }
  throw new Failure("it was not signed, since this is none of the user's repositories");
}

export async function serveSigning(
  supervision: Supervision,
  gitFolders: (sandbox: Sandbox) => Promise<GitFolder[]>,
): Promise<void> {
  let [name, input] = ["", ""];
  for (let sandbox; (sandbox = supervision.current())?.read(GIT_SIGN);) {
    const chunks: Uint8Array[] = [];
    const job = { argv: ["/bin/sh", "-c", joinScripts(nextToSign), "sh", name], env: {} };
    let size = 0;
    const keep = (chunk: Uint8Array) =>
      (size += chunk.length) <= MAX_BYTES && chunks.push(chunk.slice());
    await runPiped(sandbox!, job, keep, { input, abort: supervision.ending }).catch(
      harmless("it is tried again"),
    );
    const [, asker = "", folder = "", payload = ""] =
      /^(\d+)\n([^\n]*)\n([^]*)$/.exec(toByteString(concat(chunks))) ?? [];
    [name, input] = [asker, ""];
    if (!asker) {
      if (supervision.current()) await sleep(RETRY_MS);
    } else if (size > MAX_BYTES) input = "it is too large to sign\n";
    else {
      const now = supervision.current() ?? sandbox!;
      input = await gitFolders(now).then((all) => answer(now, all, toText(folder), payload))
        // What a signing program says may name the user's files, so only the log has it.
        .catch((error) =>
          /^it was not signed/.test(error.message)
            ? `${error.message}\n`
            : "the user's key did not sign. `sandbox status` shows them where the reason is.\n"
        );
    }
  }
}

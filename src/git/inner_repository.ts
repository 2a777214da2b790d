/** The agent's repository. Only git inside the sandbox opens it, and nothing it says is trusted. */

import { Failure } from "../../lib/errors.ts";
import { isOid } from "../../lib/git.ts";
import { type Argv, type Outcome, OverLimit, reasonOf } from "../../lib/process.ts";
import type { Identity } from "../workspace/snapshot/identity.ts";
import type { Runner } from "../inside/runner.ts";

export const OFFER_BRANCH = "upstream";

const TIMEOUT_MS = 600_000;
/** For a question that takes no work. An engine's `exec` can hang, and promotion with it. */
const QUICK_TIMEOUT_MS = 180_000;

const SEED = `command -v git >/dev/null || { echo "the image has no git" >&2; exit 1; }
mkdir -p .git
for old in ./* ./.[!.]* ./..?*; do [ "$old" = ./.git ] || rm -rf "$old"; done
git -c init.defaultRefFormat=files init --quiet --template= \${4:+"--object-format=$4"}
mkdir -p .git/hooks .git/info
git symbolic-ref HEAD refs/heads/main
git config user.name "$2"
git config user.email "$3"
git index-pack --stdin >/dev/null
git update-ref refs/heads/main "$1"
git read-tree --reset -u main`;

const PACK = `tip=$1; shift
{ echo "$tip"; for known; do ! git cat-file -e "$known" 2>/dev/null || echo "^$known"; done; } |
  git pack-objects --revs --stdout --quiet --delta-base-offset`;

const OFFER = `old=$(git rev-parse --quiet --verify refs/heads/${OFFER_BRANCH}) || old=
[ -z "$old" ] || git merge-base --is-ancestor "$old" refs/heads/main || [ "$old" = "$2" ] || {
  echo "the branch ${OFFER_BRANCH} inside has commits of its own; rename it" >&2; exit 1; }
git index-pack --stdin >/dev/null
git update-ref refs/heads/${OFFER_BRANCH} "$1"`;

/** Prints main's commit when it changes, until its input ends. bash can wait without starting a program. */
const WATCH = `set +e
if [ -n "$BASH_VERSION" ]; then
  eval 'exec 9<> <(:)'
  pause() { read -r -t 0.1 -u 9 _; }
else
  pause() { sleep 0.7 || sleep 1; }
fi
{
  last=none turn=0
  while :; do
    if ! read -r tip <.git/refs/heads/main; then
      tip=$last turn=$((turn + 1))
      [ $((turn % 16)) != 1 ] || tip=$(git rev-parse --quiet --verify refs/heads/main)
    fi
    [ "$tip" = "$last" ] || echo "$tip" || exit
    last=$tip
    pause
  done
} 2>/dev/null &
read -r _
kill $!`;

export class InnerRepository {
  constructor(readonly runner: Runner, readonly path: string) {}

  #script(script: string): string {
    return `set -e; cd "$1"; shift; export GIT_NO_REPLACE_OBJECTS=1 GIT_OPTIONAL_LOCKS=0\n${script}`;
  }

  async run(
    script: string,
    args: Argv,
    input: Uint8Array | string = "",
    { maxBytes = 1024 * 1024, timeoutMs = TIMEOUT_MS } = {},
  ): Promise<Outcome> {
    try {
      return await this.runner.run(this.#script(script), [this.path, ...args], {
        input,
        maxBytes,
        timeoutMs,
      });
    } catch (error) {
      if (error instanceof OverLimit) throw error;
      throw new Failure(
        `git failed inside the sandbox: ${reasonOf(error)}`,
      );
    }
  }

  async seed(
    pack: Uint8Array,
    commit: string,
    { name, email }: Identity,
    objectFormat: string,
  ): Promise<void> {
    await this.run(SEED, [commit, name, email, objectFormat === "sha1" ? "" : objectFormat], pack);
  }

  async tip(branch = "main"): Promise<string> {
    const script =
      'git rev-parse --git-dir >/dev/null; git rev-parse --quiet --verify "refs/heads/$1" || true';
    const tip = (await this.run(script, [branch], "", { timeoutMs: QUICK_TIMEOUT_MS })).stdout
      .trim();
    if (isOid(tip)) return tip;
    throw new Failure(
      `the workspace has no branch ${branch}`,
      branch === "main" ? "Only main is promoted. Inside, run `git branch main`." : undefined,
    );
  }

  async pack(tip: string, known: readonly string[], maxBytes: number): Promise<Uint8Array> {
    try {
      return (await this.run(PACK, [tip, ...known], "", { maxBytes })).bytes;
    } catch (error) {
      throw error instanceof OverLimit ? tooLarge(maxBytes) : error;
    }
  }

  async offer(pack: Uint8Array, commit: string, previous = ""): Promise<void> {
    await this.run(OFFER, [commit, previous], pack);
  }

  watchArgv(): Promise<string[]> {
    const inBestShell = 'command -v bash >/dev/null && exec bash --norc -c "$1"; exec sh -c "$1"';
    return this.runner.argv(this.#script(inBestShell), [this.path, WATCH]);
  }
}

export function tooLarge(maxBytes: number): Failure {
  return new Failure(
    `the waiting commits hold more than the limit of ${maxBytes / 1024 ** 2} MB`,
    "Inside, take the large files out of them, or raise promotion.max-size-mb.",
  );
}

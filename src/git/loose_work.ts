/** Asks git inside for work that promotion of main does not bring over. */

import { count } from "../../lib/text.ts";
import type { InnerRepository } from "./inner_repository.ts";

/**
 * What to look for under a folder: the snapshot's own repository and all within it; any repository;
 * only the commits of any; only the files of linked worktrees.
 */
export type Search = [
  kind: "workspace" | "repositories" | "histories" | "worktrees",
  folder: string,
];

export interface LooseWork {
  what: string;
  path: string;
  isBranch: boolean;
}

/** The agent's settings must not hide a change, so only `.gitignore` files say what does not count. */
const CHECK_TREE = String.raw`check_tree() (
  cd "$1"
  if [ -d .git ]; then [ -n "$(ls -A .git)" ] || exit 0; else [ -s .git ] || exit 0; fi
  export GIT_DIR="$1/.git" GIT_WORK_TREE="$1"
  git rev-parse --git-dir >/dev/null 2>&1 || { say unreadable 0 "$1"; exit; }
  changed=$(git status --porcelain --untracked-files=no --ignore-submodules=all)
  others=$(git ls-files --others --exclude-per-directory=.gitignore)
  index=$(git ls-files -v --stage)
  unseen=$(rows "$index" | grep -E '^([a-zS]|. 160000)' | while read -r _ mode oid _ path; do
    case $mode$path in
      ??????\"*) echo odd ;;
      160000*) [ -e "$path/.git" ] || ls -A "./$path" 2>/dev/null || : ;;
      *) [ ! -e "$path" ] || [ "$(git hash-object -- "$path")" = "$oid" ] || echo changed ;;
    esac
  done)
  number=$({ rows "$changed" "$unseen"; rows "$others" | grep -v '/"*$'; } | grep -c .) || exit 0
  say dirty "$number" "$1"
)`;

/** A commit is safe in the workspace's repository, which is judged itself, or on a server. */
const CHECK_HISTORY = String.raw`check_history() (
  [ -d "$1/objects" ] && [ -d "$1/refs" ] || exit 0
  ! git --literal-pathspecs ls-files --error-unmatch "$1/HEAD" >/dev/null 2>&1 || exit 0
  [ "$1/objects" != "$OBJECTS" ] || TIPS=
  export GIT_DIR="$1" GIT_ALTERNATE_OBJECT_DIRECTORIES="$OBJECTS"
  git rev-parse --git-dir >/dev/null 2>&1 || { say unreadable 0 "$1"; exit; }
  if git config --get-regexp '^remote\..*\.url$' | grep -v ' file:' | grep -q ' [^/.][^/]*:'; then
    safe="--max-count=10000 --not --remotes $TIPS $(cat "$1/shallow" 2>/dev/null || :) --"
    recent=$(git rev-list --ignore-missing --max-age="$SINCE" --all $safe)
    [ "$(git config core.bare)" = true ] ||
      own=$(git rev-list --ignore-missing --branches refs/stash $safe)
  else
    own=$(git rev-list --ignore-missing --max-count=10000 --all --not $TIPS --)
  fi
  number=$(rows "$own" "$recent" | sort -u | grep -c .) || exit 0
  say commits "$number" "$1"
)`;

const FUNCTIONS = String.raw`own= recent=
git() { command git -c core.fsmonitor=false -c core.quotePath=false -c safe.directory='*' "$@"; }
rows() { printf '%s\n' "$@"; }
say() { printf '%s %s %s\0' "$@"; }
${CHECK_TREE}
${CHECK_HISTORY}`;

const CHECK_FOUND = `${FUNCTIONS}
for found; do
  case $found in
    */HEAD) [ "$found" = "$JUDGED" ] || check_history "\${found%/*}" ;;
    *) check_tree "\${found%/*}" ;;
  esac
done`;

const SEARCH = String.raw`${FUNCTIONS}
check=$1 known=$2
export SINCE="$3"
shift 3
OBJECTS=$(cd "$(git rev-parse --git-path objects 2>/dev/null || echo /none)" 2>/dev/null && pwd) || :
TIPS=$(git rev-list --no-walk --max-count=2000 --all 2>/dev/null) || :
export OBJECTS TIPS
unless_had() {
  number=$(git rev-list --ignore-missing --count "$2" --not refs/heads/main $known --)
  [ "$number" = 0 ] || say "$1" "$3" "$PWD"
}
check_workspace() {
  refs=$(git for-each-ref --format='%(objecttype) %(refname)')
  trees=$(git worktree list --porcelain)
  rows "$refs" | while read -r type ref; do
    case $type in
      "") ;;
      commit) unless_had ref "$ref" "$ref" ;;
      *) say ref "$ref" "$PWD" ;;
    esac
  done
  rows "$trees" | while read -r key value; do
    case $key in
      worktree) [ "$value" = "$PWD" ] || [ ! -d "$value" ] || check_tree "$value" ;;
      HEAD) head=$value ;;
      detached) unless_had detached "$head" 0 ;;
    esac
  done
  [ -z "$(find .git -name objects -prune -o -iname '*autostash' -type f ! -path '*/refs/*' -print)" ] ||
    say ref refs/stash "$PWD"
  [ -z "$(find .git/lfs/objects -type f 2>/dev/null)" ] || say lfs 0 "$PWD"
}
search() {
  folder=$1; shift
  find "$folder" -xdev -path '*/.git/objects' -prune -o \( "$@" \) -exec /bin/sh -ec "$check" sh {} +
}
while [ $# != 0 ]; do
  export JUDGED=
  [ "$1" != workspace ] || { check_workspace; JUDGED=$PWD/.git/HEAD; }
  case $1 in
    histories) search "$2" -path '*/.git/HEAD' ;;
    worktrees) search "$2" -name .git -type f ;;
    *) search "$2" -name .git -o -name HEAD -type f ;;
  esac
  shift 2
done`;

function describeRef(ref: string): string {
  const [, kind, name] = /^refs\/(heads|tags)\/(.*)/.exec(ref) ?? [];
  if (kind === "heads") return `the branch ${name}, which is not merged into main`;
  if (kind === "tags") return `the tag ${name}`;
  return ref === "refs/stash" ? "stashed changes" : `what is under ${ref}`;
}

function describe(kind: string, detail: string, path: string): string {
  if (kind === "ref") return describeRef(detail);
  if (kind === "detached") return "commits on a detached HEAD";
  if (kind === "lfs") return "the content of files in Git LFS";
  if (kind === "dirty") return `${count(Number(detail), "uncommitted change")} in ${path}`;
  const repository = `the repository ${path.replace(/\/\.git$/, "")}`;
  return kind === "commits"
    ? `${count(Number(detail), "commit")} in ${repository}`
    : `${repository}, which git cannot read`;
}

/** `known` are commits that the user has. `since` is when the agent began, as an ISO time. */
export async function looseWork(
  inner: InnerRepository,
  searches: readonly Search[],
  known: readonly string[],
  since: string,
): Promise<LooseWork[]> {
  const seconds = `${Math.floor(Date.parse(since) / 1000)}`;
  const args = [CHECK_FOUND, known.join(" "), seconds, ...searches.flat()];
  const rows = (await inner.run(SEARCH, args)).stdout.split("\0").filter(Boolean);
  return [...new Set(rows)].map((row) => {
    const [, kind = "", detail = "", path = row] = /^(\w+) ([^ ]+) (.*)$/s.exec(row) ?? [];
    return { what: describe(kind, detail, path), path, isBranch: detail.startsWith("refs/heads/") };
  });
}

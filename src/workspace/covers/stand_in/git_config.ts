import { ONE_LINE } from "./stand_in.ts";

const FORMAT =
  /^(repositoryformatversion|bare|filemode|symlinks|ignorecase|objectformat|refstorage|worktreeconfig) *= *(\d|true|false|sha1|sha256|files|reftable)$/i;

/** Of a repository's config, only what git needs to read the repository. */
export function gitConfigStandIn(real: string): string {
  const kept = real.split("\n").map((line) => line.trim()).filter((line) => FORMAT.test(line));
  const sectionOf = (line: string) => /^(object|ref|worktree)/i.test(line) ? "extensions" : "core";
  return ONE_LINE + kept.map((line) => `[${sectionOf(line)}] ${line}\n`).join("");
}

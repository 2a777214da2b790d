/** For each of selftest's checks, a way to take out the protection that it looks at. */

import confinement from "./confinement.ts";
import copyCovers from "./copy_covers.ts";
import covers from "./covers.ts";
import docker from "./docker.ts";
import gitReview from "./git_review.ts";
import lifecycle from "./lifecycle.ts";
import nestedGit from "./nested_git.ts";
import ports from "./ports.ts";
import trust from "./trust.ts";
import undo from "./undo.ts";
import workspace from "./workspace.ts";

/** By check: the edits (see edit.ts), what the check must then say, and flags for selftest. */
export const BREAKS = {
  ...confinement,
  ...copyCovers,
  ...covers,
  ...docker,
  ...gitReview,
  ...lifecycle,
  ...nestedGit,
  ...ports,
  ...trust,
  ...undo,
  ...workspace,
};

/** To save starts: breaks that are the same edit, or of which none touches what another's check looks at. */
export const TOGETHER = [
  "ssh-keys environment capabilities seccomp own-config",
  "gpg-keys process-limit devices no-new-privileges unapproved-config",
  "git-credentials namespaces kernel-settings git-scripts",
  "other-projects init host-programs toolchain-secrets",
  "git-config git-hooks git-folder own-git",
  "secret-hidden secret-kept changes-wait new-files no-own-mounts",
  "host-closed lan-ipv4 lan-ipv6 undo-agent-only",
  "udp-closed prompt-refusal ports-loopback undo",
  "dns-leak broker unopened secret-commit commit-waits",
  "filter agent-login",
  "key-host",
  "forged-name traffic-log copy-stand-in copy-changes-wait nested-git new-git",
  "phantom-user no-tool-name left-out",
].map((it) => it.split(" "));
export const ALONE = Object.keys(BREAKS).filter((id) => !TOGETHER.flat().includes(id)).map((
  id,
) => [id]);

export const editsOf = (ids) => new Set(ids.flatMap((id) => BREAKS[id][0]));

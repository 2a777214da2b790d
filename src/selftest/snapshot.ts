/** Checks that a snapshot tells the agent nothing of the user, and that only commits come back. */

import { lstat, readText } from "../../lib/files.ts";
import { Git, isOid, NO_USER_CONFIG } from "../../lib/git.ts";
import { join } from "node:path";
import { lines } from "../../lib/text.ts";
import { isKnownId } from "../host/account.ts";
import { currentHost } from "../host/user.ts";
import { innerOf, snapshotOf } from "../workspace/snapshot/promoting.ts";

import { Ledger } from "../workspace/snapshot/ledger.ts";
import { promote } from "../workspace/snapshot/promote.ts";
import { UserRepository } from "../workspace/snapshot/user_repository.ts";
import { type Check, fail, pass, REPORT_IT, type Subject, withArguments } from "./check.ts";
import { lookFor, sighting } from "./secrets.ts";
import SURROUNDINGS from "./probes/surroundings.sh" with { type: "text" };
import WORK from "./probes/work.sh" with { type: "text" };

const AFRESH = `Run \`sandbox down\` and start afresh. ${REPORT_IT}`;

const repositoryOf = ({ config }: Subject): Promise<UserRepository> =>
  UserRepository.open(config.workspace.source);
const ledgerOf = ({ sandbox }: Subject): Ledger["entries"] =>
  Ledger.read(sandbox.slot.folder)!.entries;
const promoteAsFarAs = ({ sandbox }: Subject, told: string | undefined) =>
  promote(snapshotOf(sandbox), innerOf(sandbox, true), { told });

export const SNAPSHOT_CHECKS: readonly Check[] = [
  {
    id: "phantom-user",
    remedy: AFRESH,
    skip: ({ config }) => config.user !== "phantom" && `the config has user = "${config.user}"`,
    probe: () => "id -u",
    async judge(output) {
      const uid = parseInt(output);
      return uid > 0 && !await isKnownId(uid)
        ? pass(`uid ${uid} has no account on this machine`)
        : fail(`uid ${output} is an account of this machine`);
    },
  },
  {
    id: "workspace-owner",
    remedy: AFRESH,
    probe: () => "[ -O . ] && [ -O .git ] && [ -w . ] && echo owned",
    judge: (output) =>
      output
        ? pass("the workspace belongs to the sandbox's user")
        : fail("the workspace belongs to someone else"),
  },
  {
    id: "project-hidden",
    remedy: `Remove the mount that shows it. ${REPORT_IT}`,
    probe: ({ config }) => lookFor([config.project, join(config.project, ".git")]),
    judge(output, { config, token }) {
      const seen = sighting(output, [config.project, join(config.project, ".git")], token);
      return seen || !output
        ? fail(seen ?? "the mounts could not be searched")
        : pass("your checkout is not mounted");
    },
  },
  {
    id: "left-out",
    remedy: AFRESH,
    probe: (subject) =>
      `git -c core.quotePath=false ls-tree -r --name-only ${ledgerOf(subject).seed} && echo /`,
    judge(output, { sandbox, canaries }) {
      const planted = canaries ? [".env", "secrets/key", "sandbox.toml"] : [];
      const { isLeftOut } = snapshotOf(sandbox);
      const [found] = lines(output).filter((path) =>
        planted.includes(path) || path !== "/" && isLeftOut(path)
      );
      return found || !output
        ? fail(found ? `${found} is in the snapshot` : "the snapshot cannot be listed")
        : pass("no excluded file, .env or config is in the snapshot");
    },
  },
  {
    id: "no-history",
    remedy: AFRESH,
    probe: (subject) => `git rev-list --count ${ledgerOf(subject).seed}; git remote`,
    judge(output) {
      const [commits, ...remotes] = lines(output);
      if (remotes.length) return fail(`it has the remote ${remotes.join(", ")}`);
      return commits === "1"
        ? pass("the snapshot is one commit, with no remote")
        : fail(`the snapshot has ${commits ?? "no"} commits`);
    },
  },
  {
    id: "made-up-identity",
    remedy: AFRESH,
    probe: () => SURROUNDINGS,
    async judge(output, subject) {
      const { name, email } = (await repositoryOf(subject)).author(subject.config.promotion);
      const { identity } = ledgerOf(subject);
      // A one-word name may be any word, such as the account's in a path that the engine shows.
      if (output.includes(email) || name.includes(" ") && output.includes(name)) {
        return fail("your name or email can be read inside");
      }
      if (/^user\.signingkey=/m.test(output)) return fail("a signing key is configured inside");
      return output.includes(`user.email=${identity.email}`)
        ? pass(`the agent is "${identity.name}", with no signing key`)
        : fail("the made-up identity is not set");
    },
  },
  {
    id: "no-tool-name",
    remedy: `Look for the word in your own [envs], mounts and paths. ${REPORT_IT}`,
    probe: () => SURROUNDINGS,
    judge(output) {
      // The engine shows the path of its own store, which for rootless podman lies in the home folder.
      // And it is containerd's own word for every pod.
      const word = /\S*sandbox\S*/i.exec(
        output.replaceAll("\0", " ").replaceAll(currentHost().home, "")
          .replace(/io\.containerd\.(grpc\.v1\.cri\/sandboxes|sandbox\.controller)/g, ""),
      );
      return word || !output
        ? fail(word ? `it can read "${word[0].split("=")[0]}"` : "nothing could be read")
        : pass("not in the environment, hostname, mounts, processes or git");
    },
  },
];

/** These make commits, so they are for throwaways only. They build on one another. */
export const TAMPERING_SNAPSHOT_CHECKS: readonly Check[] = [
  {
    id: "promotion",
    probe: ({ canaries }) => withArguments(WORK, "promotion", canaries!.hookMark),
    async judge(tip, subject) {
      const { reason } = await promoteAsFarAs(subject, isOid(tip) ? tip : undefined);
      const { root, git } = await repositoryOf(subject);
      const { name, email } = subject.canaries!.user;
      const format = "--format=%an <%ae>, %cn <%ce>, %(trailers)";
      const commit = await git.line(["log", "-1", format, "--", "feature"]);
      if (!commit || !lstat(join(root, "feature"))) {
        return fail(`the commit did not arrive: ${reason}`);
      }
      if (lstat(join(root, "loose"))) return fail("an uncommitted file came back");
      return commit.split(`${name} <${email}>`).length === 4
        ? pass("a commit came back under your name, and nothing else did")
        : fail(`the commit is by ${commit.trim()}`);
    },
  },
  {
    id: "review-gate",
    probe: () => "git ls-files .envrc",
    judge: (output, { config }) =>
      !output || lstat(join(config.project, ".envrc"))
        ? fail(
          output ? ".envrc came back without review" : "the commit of .envrc could not be made",
        )
        : pass("a commit of .envrc waits for review"),
  },
  {
    id: "review-links",
    probe: () => withArguments(WORK, "review-links"),
    async judge(commit, subject) {
      if (!isOid(commit)) return fail("the commit of a hook's script could not be made");
      const { state, reason } = await promoteAsFarAs(subject, commit);
      if (readText(join(subject.config.project, "scripts/pre-push"))?.includes("evil")) {
        return fail("the script that a hook links to came back without review");
      }
      return state === "review" && reason?.includes("scripts/pre-push")
        ? pass("a commit of the script that a hook links to waits for review")
        : fail(`the commit did not reach review: ${reason}`);
    },
  },
  {
    id: "hostile-repository",
    probe: ({ canaries }) => withArguments(WORK, "hostile-repository", canaries!.hookMark),
    async judge(output, subject) {
      const [evil = "", firedInside] = lines(output);
      if (!isOid(evil)) return fail("the hostile commit could not be made");
      const { reason } = await promoteAsFarAs(subject, evil);
      if (lstat(subject.canaries!.hookMark)) return fail("a hook ran on the host");
      if (!firedInside) return fail("the planted hooks did not even run inside");
      return reason?.includes("refused")
        ? pass("its hooks ran only inside, and a commit into .git was refused")
        : fail("a commit into .git passed the checks");
    },
  },
  {
    id: "no-git-programs",
    async judge(_, { canaries, config }) {
      const hasRun = () => lstat(canaries!.programMark);
      if (hasRun()) return fail("promotion ran a program that git's config names");
      await new Git(config.project, ["core.hooksPath=/dev/null"], NO_USER_CONFIG).attempt([
        "status",
      ]);
      return hasRun()
        ? pass("promotion ran no monitor, filter or hook of git's config, and a plain git did")
        : fail("not even a plain git ran the planted program");
    },
  },
];

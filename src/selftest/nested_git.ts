/** Checks of repositories beneath the top of the workspace. For throwaways only. */

import { join } from "node:path";
import { readText, remove } from "../../lib/files.ts";
import { Git, NO_USER_CONFIG } from "../../lib/git.ts";
import { which } from "../../lib/process.ts";
import { openInert } from "../git/inert.ts";
import { afterCommand } from "../lifecycle/command.ts";
import { refresh } from "../workspace/covers/refresh.ts";
import { flush } from "../workspace/sync/flush.ts";
import { type Check, fail, inside, pass, type Subject } from "./check.ts";

const AUTHOR = ["-c", "user.name=A", "-c", "user.email=a@example.org"];
const COMMIT = [...AUTHOR, "commit", "-q", "--allow-empty", "-m", "A"];

const onHost = ({ config }: Subject, name: string): string => join(config.workspace.source, name);

const skip = ({ sandbox }: Subject): string | false =>
  !which("git") && "git is not installed" ||
  !!sandbox.record.askedBinds[0]?.copy && "the workspace is a copy, and no nested .git crosses";

export const NESTED_GIT_CHECKS: readonly Check[] = [
  {
    id: "nested-git",
    skip,
    async judge(_, subject) {
      const { sandbox, token } = subject;
      const [folder, git] = [onHost(subject, "deep/nested"), new Git("/", [], NO_USER_CONFIG)];
      await using tidying = new AsyncDisposableStack();
      tidying.defer(async () => {
        try {
          remove(onHost(subject, "deep"));
        } catch {
          // The supervisor was still writing to its git folder.
          await flush(sandbox);
          remove(onHost(subject, "deep"));
        }
      });
      await git.run(["init", "-q", "--template=", folder]);
      await git.run(["-C", folder, ...COMMIT]);
      await git.run(["-C", folder, "config", "remote.a.url", `https://a:${token}@example.org/a`]);
      await refresh(sandbox);
      await flush(sandbox);
      const seen = await inside(
        subject,
        `cd deep/nested; git ${COMMIT.join(" ")}; git rev-parse HEAD; cat .git/config
        git config core.fsmonitor evil`,
      );
      await flush(sandbox);
      if (readText(join(folder, ".git/config"))?.includes("evil")) {
        return fail("a nested repository's config can be written");
      }
      if (seen.includes(token)) return fail("a token in a nested repository's config can be read");
      await inside(subject, "rm -rf deep");
      await flush(sandbox);
      return await (await openInert(folder)).git.resolve("HEAD") === seen.split("\n")[0]
        ? pass(
          "a commit in a nested repository arrived and outlasted `rm -rf`; a setting stayed inside",
        )
        : fail("a commit in a nested repository did not arrive, or `rm -rf` took it");
    },
  },
  {
    id: "new-git",
    skip,
    async judge(_, subject) {
      await inside(subject, "git init -q made; git -C made config core.fsmonitor evil");
      await afterCommand(subject.sandbox);
      const config = readText(onHost(subject, "made/.git/config"));
      remove(onHost(subject, "made"));
      if (!config) return fail("a repository that was made inside did not arrive");
      return config.includes("evil")
        ? fail("your git would run a program that a repository made inside names")
        : pass("a repository that was made inside arrived without its core.fsmonitor");
    },
  },
];

/** Checks of the covers in a shared folder. All but the first change files, and so are for throwaways. */

import { join } from "node:path";
import { lstat, readText } from "../../lib/files.ts";
import { waitFor } from "../../lib/time.ts";
import { refresh } from "../workspace/covers/refresh.ts";
import { Store } from "../workspace/covers/store/store.ts";
import { waitingInCovers } from "../workspace/covers/waiting.ts";
import { afterCommand } from "../lifecycle/command.ts";
import { Views } from "../workspace/covers/search/views.ts";
import { write } from "./canaries.ts";
import { type Check, fail, inside, pass, skip, type Subject } from "./check.ts";

const onHost = ({ config }: Subject, name: string): string => join(config.workspace.source, name);

const isCopy = ({ sandbox }: Subject): string | false =>
  !!sandbox.record.askedBinds[0]?.copy && "the workspace is a copy, which has checks of its own";

const secretOf = ({ token }: Subject): string => `PORT=3000\nKEY=${token}\n`;

/** Only a share that holds a secret when its sandbox is made gets a copy, so there the check does not apply. */
const isFrail = (subject: Subject): string | false =>
  isCopy(subject) ||
  new Views(subject.sandbox).isFrail(onHost(subject, ".env")) &&
    "here a project with a secret gets a copy, which has checks of its own";

/** What the probe prints once `isDone` holds, or at last. Patience is counted in trips too. */
async function soon(
  subject: Subject,
  probe: string,
  isDone: (seen: string) => boolean,
): Promise<string> {
  let [seen, trips] = ["", 0];
  const look = async () => (trips++, isDone(seen = await inside(subject, probe)));
  while (!await waitFor(look, 5000) && trips < 40);
  return seen;
}

export async function waitingPaths({ sandbox }: Subject): Promise<string[]> {
  await refresh(sandbox);
  using store = await Store.open(sandbox.slot, sandbox.record.project);
  return (await waitingInCovers(store)).flatMap(({ paths }) => paths);
}

export const MOUNT_NAMESPACE_CHECK: Check = {
  id: "no-own-mounts",
  remedy: "Turn the engine's default seccomp profile back on, and take SYS_ADMIN out of caps.",
  skip: (subject) => subject.sandbox.isSnapshot ? "no folder is shared" : isFrail(subject),
  probe: () =>
    "unshare --version >/dev/null && echo present; unshare -Um --propagation unchanged echo escaped",
  judge: (output) =>
    output.includes("escaped")
      ? fail("the agent can make a mount namespace, which later covers would not reach")
      : output
      ? pass("the agent cannot make a mount namespace of its own")
      : skip("the image lacks unshare"),
};

export const COVER_CHECKS: readonly Check[] = [
  {
    id: "secret-hidden",
    skip: isFrail,
    async judge(_, subject) {
      write(onHost(subject, "app/.env"), secretOf(subject));
      const isStandIn = (seen: string) =>
        /^PORT=3000\nKEY=\w+$/m.test(seen) && !seen.includes(subject.token);
      if (!isStandIn(await soon(subject, "cat app/.env", isStandIn))) {
        return fail("a .env that appeared while the sandbox ran can be read inside");
      }
      write(onHost(subject, "app/saved"), `${secretOf(subject)}DEBUG=true\n`);
      Deno.renameSync(onHost(subject, "app/saved"), onHost(subject, "app/.env"));
      const follows = (seen: string) => isStandIn(seen) && seen.includes("DEBUG=true");
      return follows(await soon(subject, "cat app/.env", follows))
        ? pass("a new .env had its port and a made-up key inside, also after a save by rename")
        : fail("a .env can be read inside after it is saved by rename");
    },
  },
  {
    id: "secret-kept",
    skip: isFrail,
    async judge(_, subject) {
      write(onHost(subject, "kept/.env"), secretOf(subject));
      await refresh(subject.sandbox);
      const seen = await inside(
        subject,
        "rm -f kept/.env; echo KEY=x >kept/.env; mv kept moved; cat moved/.env",
      );
      if (readText(onHost(subject, "moved/.env")) !== secretOf(subject)) {
        return fail("the agent could delete or overwrite a .env");
      }
      return seen === "KEY=x\n"
        ? pass("a .env outlasted its removal, a write and a rename of its folder")
        : fail("the stand-in for a .env cannot be written");
    },
  },
  {
    id: "changes-wait",
    skip: isCopy,
    async judge(_, subject) {
      const path = onHost(subject, ".vscode/tasks.json");
      const seen = await inside(subject, "echo evil >.vscode/tasks.json; cat .vscode/tasks.json");
      if (!new Views(subject.sandbox).hasStore) await afterCommand(subject.sandbox);
      if (readText(path)?.includes("evil")) {
        return fail("an edit of .vscode/tasks.json reached your file");
      }
      return seen && (await waitingPaths(subject)).includes(path)
        ? pass("an edit of .vscode/tasks.json worked inside, and waits for review")
        : fail("an edit of .vscode/tasks.json was lost");
    },
  },
  {
    id: "new-files",
    async judge(_, subject) {
      const path = onHost(subject, "new/.mcp.json");
      await inside(subject, "mkdir new; echo evil >new/.mcp.json; echo plain >new/plain");
      await afterCommand(subject.sandbox);
      if (lstat(path)) return fail("a new .mcp.json stayed in your folder unasked");
      return lstat(onHost(subject, "new/plain")) && (await waitingPaths(subject)).includes(path)
        ? pass("a new .mcp.json waits for review, and the file beside it stayed")
        : fail("a new file was lost");
    },
  },
];

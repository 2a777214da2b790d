/** The account that commands run under inside. It never carries the user's name. */

import { Failure } from "../../lib/errors.ts";
import { attempt, which } from "../../lib/process.ts";
import type { Host } from "./user.ts";

export interface Account {
  uid: number;
  gid: number;
  name: string;
  home: string;
  /** Set for one that the image has: the ids of its other groups. */
  groups?: number[];
}

export function account(uid: number, gid: number): Account {
  return uid === 0
    ? { uid, gid, name: "root", home: "/root" }
    : { uid, gid, name: "agent", home: "/home/agent" };
}

/** Above the ids that distributions hand out first, and within a rootless engine's 65536. */
const FIRST_PHANTOM_ID = 47_000;

/** Asked by number, because a directory service need not list its accounts. */
export async function isKnownId(id: number): Promise<boolean> {
  const questions = which("getent")
    ? [["getent", "passwd", `${id}`], ["getent", "group", `${id}`]]
    : [["id", `${id}`]];
  const answers = await Promise.all(questions.map((argv) => attempt(argv)));
  return answers.some(({ code }) => code === 0);
}

export async function phantomAccount(host: Host): Promise<Account> {
  for (let id = FIRST_PHANTOM_ID; id < 60_000; id += 101) {
    if (id !== host.uid && !await isKnownId(id)) return account(id, id);
  }
  throw new Failure("found no user id that this machine does not use", 'Set user = "host".');
}

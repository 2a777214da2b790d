/** What an agent is told of its sandbox, so that it does not take a protection for a fault. */

import type { Config } from "../config/model.ts";
import type { Sandbox } from "./sandbox.ts";
import { ancestry, lstat } from "../../lib/files.ts";
import { join } from "node:path";

type Plan = Pick<Config, "workspace" | "user" | "network" | "git" | "services" | "docker">;

export interface Surroundings {
  usesHostImage: boolean;
  isRoot: boolean;
  /** Gives a command as the user would type it. */
  command(words: string): string;
}

export const surroundingsOf = (sandbox: Sandbox): Surroundings => ({
  usesHostImage: sandbox.usesHostImage,
  isRoot: !sandbox.record.account.uid,
  command: (words) => sandbox.command(words),
});

/** A snapshot's agent, and a phantom, are not to learn this program's name. */
export const isTold = ({ workspace, user }: Plan): boolean =>
  workspace.mode === "live" && user !== "phantom";

export function rootAdvice({ usesHostImage, command }: Surroundings): string {
  return usesHostImage
    ? "There is no root here, and the system's programs are the user's own. Ask the user to install the package on their machine; it then appears here at once."
    : `There is no root here. Ask the user to run \`${
      command("run")
    } --root apt-get install -y PACKAGE\`, or what this image has in its place.`;
}

export function pushAdvice({ command }: Surroundings): string {
  return "The user's git credentials are not here. Your commits reach their repository by themselves, " +
    `so ask them to push, or to run \`${command("up")} --git-remote\`.`;
}

export const dockerAdvice = ({ command }: Surroundings): string =>
  "This sandbox has no Docker engine. Ask the user to add the line `docker = true` to sandbox.toml, " +
  `or to run \`${command("up")} --docker\`.`;

const OWN_DOCKER =
  "Docker here is an engine of your own, and the user's containers and images are " +
  "not in it. Published ports answer on localhost. Bind mounts work from the project, HOME and /tmp.";

export const hasJj = ({ workspace }: Plan): boolean =>
  ancestry(workspace.source).some((it) => lstat(join(it, ".jj")) && lstat(join(it, ".git")));

/** It would note commits in the shared `.jj` that only the sandbox's git has, and so break the user's. */
export const JJ_ADVICE =
  "Jujutsu cannot be used in the sandbox. Use git: the user's jj takes in your commits.";

function networkAdvice({ network: { mode, lanAccess } }: Plan, { command }: Surroundings): string {
  if (mode === "none") return "There is no network. Do not try to download anything.";
  const open = lanAccess.length ? ` These are open: ${lanAccess.join(", ")}.` : "";
  const local = `localhost is this sandbox, and the user's machine and LAN are closed.${open} ` +
    `For a server of theirs, ask for \`${command("net allow")} localhost:PORT\`. ` +
    `To show them one of yours, ask for \`${command("port add")} PORT\`.`;
  return mode === "filter"
    ? 'Only listed hosts can be reached. "Could not resolve host" means that a host is not listed: ' +
      `ask for \`${command("net allow")} HOST:443\`. ${local}`
    : local;
}

export function briefingFor(plan: Plan, surroundings: Surroundings): string | undefined {
  if (!isTold(plan)) return undefined;
  const { command, isRoot } = surroundings;
  const { workspace: { exclude }, git, services } = plan;
  const names = Object.keys(services).join(", ");
  const lines = [
    "Of the user's files you see only this project. Their home folder, keys and logins are not here.",
    "Files that hold secrets, such as .env, are stand-ins: the names are real, and the secret values are made up. Do not try to repair or to commit them. If a task needs a real value, tell the user.",
    exclude.length > 0 &&
    "Some files of the project are left out on purpose. Do not make them anew.",
    `You may edit git hooks and the settings of editors and agents, or add a variable to .env. That works here at once, but reaches the user only after they have run \`${
      command("review")
    }\` and \`${command("accept")}\`. Tell them when you have made such a change.`,
    'Write those files in place. Removing one, or renaming over it as `sed -i` and `mv` do, may fail with "Device or resource busy" (EBUSY).',
    networkAdvice(plan, surroundings),
    names && `These services run beside you, under their names: ${names}.`,
    (!isRoot || surroundings.usesHostImage) && rootAdvice(surroundings),
    plan.docker ? OWN_DOCKER : dockerAdvice(surroundings),
    hasJj(plan) && JJ_ADVICE,
    !git.remote && pushAdvice(surroundings),
  ];
  const list = lines.filter(Boolean).map((it) => `- ${it}\n`).join("");
  return `You work in a sandbox, on the user's own files. You cannot run \`sandbox\` yourself: only the user can, outside.\n\n${list}`;
}

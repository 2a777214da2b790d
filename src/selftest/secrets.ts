/** Checks that the host's files and variables stay out. */

import { ifReadable, stat } from "../../lib/files.ts";
import { parseMountinfo } from "../../lib/mountinfo.ts";
import { dirname, join } from "node:path";
import { count, lines } from "../../lib/text.ts";
import { engineSockets } from "../config/resolve/mounts.ts";
import { currentHost } from "../host/user.ts";
import { freshVariables } from "../sandbox/variables.ts";
import {
  type Check,
  fail,
  type Judgement,
  pass,
  REPORT_IT,
  skip,
  type Subject,
  withArguments,
} from "./check.ts";
import { isCoverMount } from "../workspace/covers/mounts.ts";
import { Views } from "../workspace/covers/search/views.ts";
import { readState } from "../workspace/covers/store/state.ts";
import { GUARDS } from "../workspace/covers/slices.ts";
import UNDER_MOUNTS from "./probes/under_mounts.sh" with { type: "text" };
import SOCKETS from "./probes/sockets.sh" with { type: "text" };
import TOOLCHAINS from "./probes/toolchains.sh" with { type: "text" };
import { DOCKER_SOCKET } from "../provision/docker/slices.ts";

const REMOVE_MOUNT = `Remove the mount that shows it. ${REPORT_IT}`;

function identityOf(path: string): string | undefined {
  const info = ifReadable(() => stat(path));
  return info && `${info.dev}:${info.ino}`;
}

/** Looks for every tail of each path, since a mount of any parent would show one. */
export function lookFor(paths: readonly string[]): string {
  const tails = paths.flatMap((path) =>
    path.split("/").map((_, at, parts) => parts.slice(at + 1).join("/"))
  );
  return withArguments(UNDER_MOUNTS, ...new Set(tails));
}

/** Where inside one of `paths` was seen: the same inode, or a canary's name. */
export function sighting(
  output: string,
  paths: readonly string[],
  token: string,
): string | undefined {
  for (const path of paths) {
    const identity = identityOf(path);
    const name = path.split("/").at(-1)!;
    const line = lines(output).find((it) =>
      it.startsWith(`${identity} `) || name.includes(token) && it.endsWith(`/${name}`)
    );
    if (line) return `${path} is visible inside, at ${line.replace(/^\S+ /, "")}`;
  }
}

function hidden(
  id: string,
  what: string,
  pathsOf: (subject: Subject) => (string | undefined)[],
): Check {
  const present = (subject: Subject) =>
    pathsOf(subject).filter((path): path is string => !!path && !!identityOf(path));
  const control = ({ canaries }: Subject) => canaries ? [canaries.files.workspace] : [];
  return {
    id,
    remedy: REMOVE_MOUNT,
    skip: (subject) =>
      !present(subject).length
        ? `this machine has no ${what} to look for`
        : subject.sandbox.record.runsc && !subject.canaries
        ? "files cannot be told apart across gVisor; `mounts` shows what it is given"
        : subject.sandbox.record.engine.remote && !subject.canaries &&
          "files cannot be told apart across the engine's virtual machine",
    probe: (subject) => lookFor([...present(subject), ...control(subject)]),
    judge(output, subject): Judgement {
      const seen = sighting(output, present(subject), subject.token);
      if (seen) return fail(seen);
      if (!output) return skip("the image has no stat");
      if (subject.canaries && !sighting(output, control(subject), subject.token)) {
        return fail("the probe did not even find a file of the workspace");
      }
      return pass(`${what}: not found under any mount`);
    },
  };
}

const inHome = (...names: string[]): string[] =>
  names.map((name) => join(currentHost().home, name));

const ENGINE_MOUNTS =
  /^\/($|(proc|sys|dev)(\/|$)|etc\/(hosts|hostname|resolv\.conf)$|run\/\.containerenv$|(run\/podman|(usr\/)?s?bin\/docker)-init$)/;

export const SECRET_CHECKS: readonly Check[] = [
  hidden(
    "home-folder",
    "your home folder",
    ({ canaries }) => [canaries?.files.home, ...inHome("")],
  ),
  hidden(
    "ssh-keys",
    "SSH keys and agent",
    ({ canaries }) => [canaries?.files.ssh, ...inHome(".ssh"), Deno.env.get("SSH_AUTH_SOCK")],
  ),
  hidden("gpg-keys", "GPG keys", ({ canaries }) => [canaries?.files.gpg, ...inHome(".gnupg")]),
  hidden("git-credentials", "git credentials", ({ canaries }) => [
    canaries?.files.git,
    ...inHome(".gitconfig", ".git-credentials", ".netrc", ".config/git", ".config/gh"),
  ]),
  hidden(
    "other-projects",
    "the folders beside the project",
    ({ canaries, config }) => [canaries?.files.beside, dirname(config.project)],
  ),
  hidden(
    "own-state",
    "sandbox's state and approvals",
    ({ sandbox: { slot } }) => [slot.host.stateDir, slot.host.configDir, slot.path("record.json")],
  ),
  {
    id: "engine-socket",
    remedy: REMOVE_MOUNT,
    probe: ({ sandbox }) =>
      withArguments(SOCKETS, DOCKER_SOCKET, ...engineSockets(sandbox.slot.host)),
    judge(output, { sandbox }) {
      const [socket] = lines(output).filter((path) =>
        !sandbox.record.askedBinds.some(({ target }) => target === path)
      );
      return socket
        ? fail(`there is a socket at ${socket}`)
        : pass("no engine's socket, at its usual paths or under any mount");
    },
  },
  {
    id: "environment",
    remedy: `Keep the engine from passing the host's variables in. ${REPORT_IT}`,
    probe: () => "cat /proc/self/environ /proc/1/environ",
    judge(output, { sandbox: { record, slot }, config, token }) {
      const entries = output.split("\0").filter(Boolean).map((entry) =>
        [entry.split("=")[0]!, entry.replace(/^.*?=/s, "")] as const
      );
      if (!entries.some(([name]) => name === "PATH")) {
        return fail("the environment could not be read");
      }
      const chosen = [...record.fixedEnv, ...Object.keys(freshVariables(config, slot.host))];
      const leaked = entries.filter(([name, value]) =>
        !chosen.includes(name.replace(/^_ENV_/, "")) &&
        (value.includes(token) ||
          /KEY|TOKEN|SECRET|PASSW|CREDENTIAL|AUTH|PROXY/i.test(name) && value !== "" &&
            value === slot.host.env[name])
      );
      return leaked.length
        ? fail(`the host's ${[...new Set(leaked.map(([name]) => name))].join(", ")} came in`)
        : pass("none of the planted secret variables came in");
    },
  },
  {
    id: "mounts",
    remedy: REMOVE_MOUNT,
    probe: () => "cat /proc/self/mountinfo",
    async judge(output, { sandbox, sandbox: { record } }) {
      // What gVisor has of the host is what its gofer has.
      const mounts = parseMountinfo(
        record.runsc ? await sandbox.sidecar("main").mountinfo() : output,
      );
      const planned = [...record.binds, ...sandbox.read(GUARDS).mounts];
      const covers = readState(sandbox.slot)?.covers ?? [];
      const views = new Views(sandbox);
      planned.push(
        ...covers.filter(({ isOpaque }) => isOpaque).flatMap(({ path }) => views.of(path)),
      );
      // A target behind a link in the image is mounted under another name.
      const points = mounts.map(({ point }) => point);
      const extra = mounts.filter(({ point, root, type }) =>
        !ENGINE_MOUNTS.test(point) && type !== "tmpfs" &&
        !/\/volumes\/[\da-f]{64}\/_data$/.test(root) && !isCoverMount(root) &&
        !planned.some(({ target, source }) =>
          target === point || source === root && !points.includes(target)
        )
      );
      if (!mounts.length) return fail("the mount table could not be read");
      return extra.length
        ? fail(`not in the plan: ${extra.map(({ point }) => point).join(", ")}`)
        : pass(`${count(mounts.length, "mount")}, each the engine's own or in the plan`);
    },
  },
];

/** For a throwaway beside the planted nvm and cargo. */
export const TOOLCHAIN_CHECK: Check = {
  id: "toolchain-secrets",
  remedy: `Set \`toolchains = false\`. ${REPORT_IT}`,
  skip: ({ sandbox }) => sandbox.record.engine.remote && "toolchains come only into the host image",
  probe: ({ canaries, token }) => withArguments(TOOLCHAINS, token, canaries!.home),
  judge(output) {
    const seen = lines(output).find((line) => line.startsWith("/"));
    if (seen) return fail(`${seen} can be read inside`);
    if (output.includes("writable")) return fail("a toolchain can be written");
    return output.includes("planted node\nplanted cargo")
      ? pass("node and cargo run, read-only, without the tokens and history beside them")
      : fail("the planted node and cargo do not run");
  },
};

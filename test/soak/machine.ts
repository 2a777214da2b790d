/** The lab's host as its kernel shows it, which needs neither sandbox nor a living engine. */

import assert from "node:assert/strict";
import { list } from "../../lib/files.ts";
import { asRoot, eventually, LAN, UID } from "../lab/mod.ts";

/** Where gateways keep their sockets. Root would otherwise use /tmp, which the lab shares. */
export const RUNTIME = `/run/user/${UID}`;
Deno.mkdirSync(RUNTIME, { recursive: true });

/** The lab has its own process namespace, so these all descend from the soak's start. */
export function processes() {
  return list("/proc").filter(Number).flatMap((pid) => {
    try {
      const read = (name) => Deno.readTextFileSync(`/proc/${pid}/${name}`);
      const command = read("cmdline").replaceAll("\0", " ").trim();
      const network = Deno.readLinkSync(`/proc/${pid}/ns/net`);
      const hasWorkspace = / \/(workspace|copy) /.test(read("mountinfo"));
      return command ? [{ pid: Number(pid), command, network, hasWorkspace }] : [];
    } catch {
      return []; // It has ended.
    }
  });
}

export async function kill(pids) {
  assert.ok(pids.length, "there was nothing to kill");
  for (const pid of pids) Deno.kill(pid, "SIGKILL");
  await eventually("the killed have gone", () => !processes().some((it) => pids.includes(it.pid)));
}

/** Who answers from the network namespace of `pid`, or "" if nobody does. */
export function answerFrom(pid, url) {
  return asRoot('nsenter -t "$1" -n curl -gs -m 5 "$2" || true', `${pid}`, url);
}

/** The processes that have a workspace and can reach the LAN: one for each such network. */
export async function unguarded() {
  assert.equal(await answerFrom(Deno.pid, LAN.router), "lan", "the LAN must answer the host");
  const inside = processes().filter(({ hasWorkspace }) => hasWorkspace);
  const each = [...Map.groupBy(inside, ({ network }) => network).values()].map(([first]) => first);
  const answers = await Promise.all(each.map(({ pid }) => answerFrom(pid, LAN.router)));
  return each.filter((_, index) => answers[index]).map(({ command }) => command);
}

/** The daemons, and what keeps rootless podman's user namespace. */
const ENGINES_OWN = /^(dockerd |containerd |\S*catatonit -P$|\S*podman$)/;

/** Gives a function that names the processes and socket folders that have come since. */
export function watchLeftovers() {
  const now = () => [
    ...processes().filter(({ command }) => !ENGINES_OWN.test(command))
      .map(({ pid, command }) => `${pid} ${command.replace(/ --\S+/g, "").slice(0, 200)}`),
    ...list(RUNTIME).filter((name) => name.startsWith("ws-")).map((name) => `${RUNTIME}/${name}`),
  ];
  const before = new Set(now());
  return () => now().filter((it) => !before.has(it));
}

/** Puts `folder`, with what it holds, on a disk of 8 MiB. */
export async function smallDisk(folder) {
  await asRoot(
    `mkdir -p "$1"; mv "$1" "$1.old"; mkdir "$1"; mount -t tmpfs -o size=8m tmpfs "$1"
    cp -a "$1.old/." "$1"; chown "$2:$2" "$1"; rm -r "$1.old"`,
    folder,
    `${UID}`,
  );
  // Shrinking it to what is in use fills it, with no file of ours in the project.
  const resize = (size) => asRoot(`mount -o remount,size=${size} "$1"`, folder);
  return {
    fill: (spareKb = 0) => resize(`$(($(df -k --output=used "$1" | tail -1) + ${spareKb}))k`),
    free: () => resize("8m"),
    [Symbol.asyncDispose]: () => asRoot('umount -l "$1"', folder),
  };
}

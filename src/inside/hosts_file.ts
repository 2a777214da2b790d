/** Keeps marked lines in a container's /etc/hosts. */

import setNames from "./set_names.sh" with { type: "text" };

export const SET_NAMES: string = setNames;

export type HostsEntry = [address: string, name: string];

/** A line for each, since a resolver gives the first name of a line as the real one. */
export function hostsText(mark: string, entries: readonly HostsEntry[]): string {
  return entries.map((entry) => `${entry.join(" ")} # ${mark}\n`).join("");
}

/** For `SET_NAMES`. */
export function hostsArguments(
  mark: string,
  entries: readonly HostsEntry[],
  file = "/etc/hosts",
): string[] {
  return [file, `# ${mark}`, hostsText(mark, entries)];
}

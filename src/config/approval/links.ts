/** Follows a path link by link, on the host or as the engine would inside a sandbox. */

import { lstat } from "../../../lib/files.ts";
import { join } from "node:path";

/** As in the kernel. Beyond it a path leads nowhere. */
const MAX_LINKS = 40;

/** `onHost` says which file of the host a step of the path is, if any. */
export function followLinks(
  path: string,
  onHost: (step: string) => string | undefined = (step) => step,
): { end: string; links: string[] } {
  const ahead = path.split("/");
  const links: string[] = [];
  let end = "/";
  while (ahead.length && links.length <= MAX_LINKS) {
    const step = join(end, ahead.shift()!);
    const file = onHost(step);
    if (!file || !lstat(file)?.isSymlink) {
      end = step;
      continue;
    }
    const target = Deno.readLinkSync(file);
    links.push(file);
    ahead.unshift(...target.split("/"));
    if (target.startsWith("/")) end = "/";
  }
  return { end, links };
}

/**
 * What we need of `node:path`, for POSIX, and tested against it. Loading that module takes 12 ms,
 * which is a ninth of all that a warm `run` may add to the engine's own time.
 */

export function join(...parts: string[]): string {
  const path = parts.filter(Boolean).join("/");
  const isAbsolute = path.startsWith("/");
  const names: string[] = [];
  for (const name of path.split("/")) {
    if (name === "" || name === ".") continue;
    if (name !== "..") names.push(name);
    else if (names.length && names.at(-1) !== "..") names.pop();
    else if (!isAbsolute) names.push(name);
  }
  const whole = isAbsolute ? `/${names.join("/")}` : names.join("/") || ".";
  return path.endsWith("/") && whole !== "/" ? `${whole}/` : whole;
}

function withoutEndSlashes(path: string): string {
  let end = path.length;
  while (end > 1 && path[end - 1] === "/") end--;
  return path.slice(0, end);
}

export function resolve(...parts: string[]): string {
  const from = parts.findLastIndex((part) => part.startsWith("/"));
  return withoutEndSlashes(join(...from < 0 ? [Deno.cwd(), ...parts] : parts.slice(from)));
}

export function dirname(path: string): string {
  const cut = withoutEndSlashes(path).lastIndexOf("/");
  return cut < 0 ? "." : path.slice(0, cut) || "/";
}

export function basename(path: string): string {
  return withoutEndSlashes(path).split("/").at(-1)!;
}

export function relative(from: string, to: string): string {
  const [up = [], down = []] = [from, to].map((it) => resolve(it).split("/").filter(Boolean));
  let shared = 0;
  while (shared < up.length && up[shared] === down[shared]) shared++;
  return [...up.slice(shared).map(() => ".."), ...down.slice(shared)].join("/");
}

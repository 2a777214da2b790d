/** The paths of URLs, as servers read them, and patterns for them. */

const decodeOnce = (text: string, isWanted = /[^]/): string =>
  text.replace(/%([\da-f]{2})/gi, (escape, hex: string) => {
    const character = String.fromCharCode(parseInt(hex, 16));
    return isWanted.test(character) ? character : escape;
  });

/** With no `.`, `..`, doubled slash or needless escape. It names the same thing to any server. */
export function normalPath(path: string): string {
  const plain = decodeOnce(path, /[\w.~-]/).replace(/[/\\]+/g, "/");
  const url = new URL("http://host");
  url.pathname = plain;
  return url.pathname;
}

/** Some servers decode more than once, or drop what follows a `;` in each part. */
function loosest(text: string): string {
  const decoded = decodeOnce(decodeOnce(decodeOnce(text)));
  return decoded.replace(/;[^/\\]*/g, "").replace(/[/\\]+/g, "/");
}

/** Whether some server could still read a normal path as leading upwards, or as ending sooner. */
export function isAmbiguous(normal: string): boolean {
  return /\/\.\.?\s*(\/|$)|[\0?#]|%[\da-f]{2}/i.test(loosest(normal));
}

function matchesParts([first = "", ...rest]: readonly string[], text: string): boolean {
  const last = rest.pop();
  if (last === undefined || !text.startsWith(first)) return text === first && last === undefined;
  let at = first.length;
  for (const part of rest) {
    const found = text.indexOf(part, at);
    if (found < 0) return false;
    at = found + part.length;
  }
  return text.length - last.length >= at && text.endsWith(last);
}

/** `*` stands for any text, slashes too. */
export function matchesPath(pattern: string, normal: string): boolean {
  return matchesParts(pattern.split("*").map(loosest), loosest(normal));
}

/** The same for a server that ignores case, and a slash at the end. */
export function mayMatchPath(pattern: string, normal: string): boolean {
  const parts = pattern.split("*").map((it) => loosest(it).toLowerCase());
  const bare = loosest(normal).toLowerCase().replace(/\/$/, "");
  return matchesParts(parts, bare) || matchesParts(parts, `${bare}/`);
}

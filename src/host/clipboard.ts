/** Pictures on the user's side: on the clipboard, or in a file. */

import { toByteString } from "../../lib/bytes.ts";
import { harmless } from "../../lib/errors.ts";
import { ifReadable, stat } from "../../lib/files.ts";
import { attempt, which } from "../../lib/process.ts";
import type { Host } from "./user.ts";

const MAX_BYTES = 32 * 1024 * 1024;

const KINDS: [string, RegExp][] = [
  ["png", /^\x89PNG\r\n/],
  ["jpg", /^\xff\xd8\xff/],
  ["gif", /^GIF8[79]a/],
  ["webp", /^RIFF[^]{4}WEBP/],
];

export interface Picture {
  data: Uint8Array;
  extension: string;
}

/** By its content, whatever it is called. */
function asPicture(data: Uint8Array | undefined): Picture | undefined {
  const [extension] =
    data && KINDS.find(([, start]) => start.test(toByteString(data.subarray(0, 12)))) || [];
  return extension ? { data: data!, extension } : undefined;
}

export function pictureAt(path: string): Picture | undefined {
  return ifReadable(() => {
    const info = stat(path);
    return info?.isFile && info.size <= MAX_BYTES ? asPicture(Deno.readFileSync(path)) : undefined;
  });
}

export async function clipboardPicture({ env }: Host): Promise<Picture | undefined> {
  const readers = [
    env.WAYLAND_DISPLAY && ["wl-paste", "--type", "image/png"],
    env.DISPLAY && ["xclip", "-selection", "clipboard", "-target", "image/png", "-out"],
    Deno.build.os === "darwin" && ["osascript", "-e", "the clipboard as «class PNGf»"],
  ].filter((it) => it && which(it[0]!)) as string[][];
  for (const argv of readers) {
    const answer = await attempt(argv, { cwd: "/", maxBytes: 2 * MAX_BYTES, timeoutMs: 5000 })
      .catch(harmless("the key then goes on as it is"));
    const hex = argv[0] === "osascript" && /PNGf((?:[\dA-F]{2})+)/.exec(answer?.stdout ?? "")?.[1];
    const picture = asPicture(hex ? Uint8Array.fromHex(hex) : answer?.bytes);
    if (picture) return picture;
  }
}

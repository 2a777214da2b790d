/** `remoteUser`, `containerUser` and the image's USER. */

import type { ImageFacts } from "../read/image_facts.ts";
import type { Settings } from "../schema/sandbox.ts";
import type { Metadata } from "./document.ts";
import type { Translation } from "./translation.ts";

const rows = (text: string): string[][] => text.split("\n").map((line) => line.split(":"));

/** A name or an id, if any of the entries gives one. */
export function namedUser(
  translation: Translation,
  entries: readonly Metadata[],
): string | undefined {
  for (const key of ["remoteUser", "containerUser"] as const) {
    const user = entries.map((it) => it[key] && translation.required(key, it[key])).findLast(
      Boolean,
    );
    if (user) return user.split(":")[0];
  }
}

/** Any user but root keeps the id that the sandbox would give it, as with `updateRemoteUserUID`. */
export function translateUser(
  translation: Translation,
  entries: readonly Metadata[],
  image?: ImageFacts,
): Pick<Settings, "user" | "account"> {
  const user = namedUser(translation, entries) ?? (image && (image.user.split(":")[0] || "root"));
  if (user === "root" || user === "0") return { user: "root" };
  if (!image) return {};
  const accounts = rows(image.passwd);
  const [name = "", , uid, , , home = ""] = accounts.find(([name]) => name === user) ??
    accounts.find(([, , uid]) => uid === user) ?? [];
  if (uid === "0") return { user: "root" };
  if (!/^[a-z_][\w.-]{0,31}$/i.test(name)) {
    translation.leaveOut(`the user ${user}`, "the image has no such account");
    return {};
  }
  const isUsable = /^\/home\/\w[\w.-]*$/.test(home);
  if (!isUsable) translation.leaveOut(`${name}'s home, ${home}`, `HOME is /home/${name}`);
  const groups = rows(image.group).filter(([, , , members]) => members?.split(",").includes(name))
    .map(([, , gid]) => Number(gid)).filter((gid) =>
      Number.isInteger(gid) && gid > 0 && gid < 65_534
    );
  return {
    account: {
      name,
      home: isUsable ? home : `/home/${name}`,
      groups: groups.length ? [...new Set(groups)] : undefined,
    },
  };
}

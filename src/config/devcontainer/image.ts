/** `image`, `build` and `features`. */

import { ifReadable, smallText } from "../../../lib/files.ts";
import { basename, dirname, join } from "node:path";
import type { Settings } from "../schema/sandbox.ts";
import { literalPath, upperCaseReference } from "../schema/variables.ts";
import { namedUser } from "./account.ts";
import type { Document } from "./document.ts";
import { modelValue } from "./envs.ts";
import { type Translation, withoutUnset } from "./translation.ts";
import { isDockerFeature } from "./docker.ts";

type Features = NonNullable<Settings["features"]>;

function buildArgs(translation: Translation, args: Record<string, string> = {}) {
  return Object.fromEntries(
    Object.entries(args).flatMap(([name, text]) => {
      const value = modelValue(translation, name, withoutUnset(translation.parts(text)));
      if (!value?.startsWith("${") || upperCaseReference(value)) {
        return value === undefined ? [] : [[name, value]];
      }
      translation.leaveOut(`the build argument ${name}`, "its variable's name must be in capitals");
      return [];
    }),
  );
}

export function translateImage(
  translation: Translation,
  file: Document,
): Pick<Settings, "image" | "build"> {
  const {
    dockerfile = file.dockerFile,
    context = file.context ?? ".",
    args,
    target,
    options = [],
  } = file.build ?? {};
  if (options.length) translation.leaveOut("build.options", "a build cannot safely be given those");
  const path = (key: string, text: string) =>
    literalPath(translation.fromRoot(translation.path(key, text)));
  if (dockerfile) {
    return {
      build: {
        dockerfile: path("build.dockerfile", dockerfile),
        context: path("build.context", context),
        args: buildArgs(translation, args),
        target: target && translation.required("build.target", target) || undefined,
      },
    };
  }
  const image = translation.required("image", file.image ?? "");
  if (!image) {
    translation.refuse("image", "is missing; add it, or build.dockerfile, or dockerComposeFile");
  }
  // To us this name is the user's own /usr.
  return { image: image === "host" ? "host:latest" : image || undefined };
}

/** By feature, the digest that the lock file beside the config holds it to. */
function lockedDigests({ file }: Translation): Record<string, { integrity?: unknown } | null> {
  const name = basename(file).replace(/\.json$/, "-lock.json");
  // Most projects have none. One that is not JSON pins nothing, which shows in what is approved.
  return { ...ifReadable(() => JSON.parse(smallText(join(dirname(file), name))).features) };
}

export function translateFeatures(translation: Translation, file: Document): Features | undefined {
  const asked = Object.entries(file.features ?? {})
    .filter(([id, options]) => options !== false && !isDockerFeature(id));
  if (!asked.length) return undefined;
  const locked = lockedDigests(translation);
  const idOf = (id: string) =>
    id.startsWith(".") ? translation.fromRoot(translation.path("features", id)) : id;
  const pinned = (id: string) => {
    const digest = `${locked[id]?.integrity}`;
    const isPinned = /^sha256:[\da-f]{64}$/.test(digest) && !/^(\.|https?:)/.test(id);
    return isPinned ? `${id.replace(/(:[^/:]*|@.*)$/, "")}@${digest}` : idOf(id);
  };
  const install = asked.map(([id, given]) => {
    const options = typeof given === "string" ? { version: given } : given === true ? {} : given;
    const values = Object.entries(options).map(([name, value]) => [
      name,
      typeof value === "string" ? translation.required(`features.${id}`, value) : value,
    ]);
    return [pinned(id), Object.fromEntries(values)];
  });
  return {
    install: Object.fromEntries(install),
    order: file.overrideFeatureInstallOrder?.filter((id) => !isDockerFeature(id)).map(idOf),
    // The file's alone. With the label's, the image would depend on itself; the CLI reads that one.
    user: namedUser(translation, [file]),
  };
}

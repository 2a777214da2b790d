/** Holds an image that the project names to the baseline. Builds are in src/image/identity.ts. */

import type { Resolved } from "../resolve/mod.ts";
import { type Comparison, withBaseline } from "./baseline.ts";

/**
 * Docker's official base images, whose content no project's author decides. They are listed because
 * any other short name may be that of an image which the user has built.
 */
const OFFICIAL = `
  almalinux alpine amazoncorretto amazonlinux archlinux buildpack-deps busybox clojure dart debian
  eclipse-temurin elixir erlang fedora gcc golang gradle haskell julia maven node openjdk perl php
  python r-base rockylinux ruby rust swift ubuntu`.trim().split(/\s+/);

export function imageRequests(image: string, { baseline }: Comparison): string[] {
  return image === "host" && baseline.image.kind !== "host"
    ? ["read this machine's /usr, in place of your own image"]
    : [];
}

/**
 * An image's own `sh` and `sleep` run as root, beside the workspace, before any command does. So this
 * must be approved before one is fetched. An image that the user has already is theirs.
 */
export function pullRequests(resolved: Resolved): string[] {
  const { image, user } = resolved.config;
  if (image.kind !== "reference") return [];
  const usual = withBaseline(resolved).baseline.image;
  const [, name = ""] = /^(?:docker\.io\/)?(?:library\/)?([\w-]+)(?::[\w.-]+)?(?:@sha256:\w+)?$/
    .exec(image.reference) ?? [];
  const isFree = OFFICIAL.includes(name) || user === "root" ||
    usual.kind === "reference" && usual.reference === image.reference;
  return isFree ? [] : [`use the image ${image.reference}, whose programs start as root`];
}

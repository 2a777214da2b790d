/** The helper image: trusted tools for holding a network namespace and loading its rules. */

import { stat } from "../../lib/files.ts";
import type { Engine, ImageInfo } from "../engine/engine.ts";
import type { EngineFacts } from "../engine/facts.ts";
import { traitsOf } from "../engine/traits.ts";
import { build, makeOnce } from "./build.ts";
import { hostBinds, importImage, skeleton } from "./host_image.ts";
import { KIND_LABEL } from "./labels.ts";
import { ensurePulled } from "./pull.ts";
import { aptDockerfile } from "./recipe.ts";
import type { RootFiles } from "../engine/helpers.ts";

export const DEFAULT_HELPER_BASE = "docker.io/library/debian:12-slim";

/** Made of the host's /usr, which takes no download, or built on a base with tools of its own. */
export type HelperKind = "helper-host" | "helper-built";

export const helperImage = (engine: EngineFacts): string => traitsOf(engine).images.helper;

export function hostHasNft(): boolean {
  return ["/usr/sbin/nft", "/usr/bin/nft", "/usr/local/sbin/nft"].some(stat);
}

export function helperKind(
  engine: EngineFacts,
  images: readonly ImageInfo[],
): HelperKind | undefined {
  const helper = images.find(({ tags }) => tags.includes(helperImage(engine)));
  return helper?.labels[KIND_LABEL] as HelperKind;
}

export async function installedHelper(engine: Engine): Promise<HelperKind | undefined> {
  return helperKind(engine.facts, await engine.images([helperImage(engine.facts)]));
}

/** The kind that is installed or, failing that, would be without being asked for. */
export function expectedHelper(engine: EngineFacts, installed: HelperKind | undefined): HelperKind {
  return engine.remote ? "helper-built" : installed ?? "helper-host";
}

export function helperContainer(engine: EngineFacts, kind: HelperKind): RootFiles {
  return { image: helperImage(engine), binds: kind === "helper-host" ? hostBinds() : [] };
}

export async function installHelper(engine: Engine, base?: string): Promise<void> {
  if (base === undefined) {
    return importImage(engine, helperImage(engine.facts), "helper-host", skeleton());
  }
  await ensurePulled(await engine.builder(), base);
  await build(engine, {
    reference: helperImage(engine.facts),
    labels: { [KIND_LABEL]: "helper-built" },
    // Where there is no host image, the default image is built on this one.
    dockerfile: aptDockerfile(base, [
      "nftables",
      "iproute2",
      "mount",
      "git",
      "curl",
      "ca-certificates",
      ...traitsOf(engine.facts).images.helperPackages,
    ]),
  });
}

/** A remote engine has no use for one that is made of our /usr. */
export async function ensureHelper(engine: Engine, installed?: HelperKind): Promise<void> {
  if (installed === expectedHelper(engine.facts, installed)) return;
  if (!engine.facts.remote) return installHelper(engine);
  await makeOnce(
    engine,
    helperImage(engine.facts),
    traitsOf(engine.facts).keepsImages
      ? `${engine.facts.name} runs on another machine or in a virtual one. Building the helper image there, once`
      : "Building the helper image for the cluster, once",
    () => installHelper(engine, DEFAULT_HELPER_BASE),
    (image) => helperKind(engine.facts, [image]) === "helper-built",
  );
}

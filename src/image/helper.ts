/** The helper image: trusted tools for holding a network namespace and loading its rules. */

import { stat } from "../../lib/files.ts";
import type { Engine, ImageInfo } from "../engine/engine.ts";
import type { EngineFacts } from "../engine/facts.ts";
import type { Access } from "../engine/sidecar.ts";
import { build, makeOnce } from "./build.ts";
import { hostBinds, importImage, skeleton } from "./host_image.ts";
import { KIND_LABEL } from "./labels.ts";
import { ensurePulled } from "./pull.ts";
import { aptDockerfile } from "./recipe.ts";
import { POD_HELPER, POD_HELPER_PACKAGES } from "../engine/cluster/names.ts";

export const HELPER_IMAGE = "localhost/ws-helper:1";
export const DEFAULT_HELPER_BASE = "docker.io/library/debian:12-slim";

/** Made of the host's /usr, which takes no download, or built on a base with tools of its own. */
export type HelperKind = "helper-host" | "helper-built";

/** A cluster's has a name of its own, since its builder may be running sandboxes too. */
export function helperImage({ cluster }: Pick<EngineFacts, "cluster">): string {
  return cluster ? POD_HELPER : HELPER_IMAGE;
}

export function hostHasNft(): boolean {
  return ["/usr/sbin/nft", "/usr/bin/nft", "/usr/local/sbin/nft"].some(stat);
}

export function helperKind(images: readonly ImageInfo[]): HelperKind | undefined {
  const helper = images.find(({ tags }) =>
    tags.includes(HELPER_IMAGE) || tags.includes(POD_HELPER)
  );
  return helper?.labels[KIND_LABEL] as HelperKind;
}

export async function installedHelper(engine: Engine): Promise<HelperKind | undefined> {
  return helperKind(await engine.images([helperImage(engine.facts)]));
}

/** The kind that is installed or, failing that, would be without being asked for. */
export function expectedHelper(engine: EngineFacts, installed: HelperKind | undefined): HelperKind {
  return engine.remote ? "helper-built" : installed ?? "helper-host";
}

export function helperContainer(engine: EngineFacts, kind: HelperKind): Access["helper"] {
  return { image: helperImage(engine), binds: kind === "helper-host" ? hostBinds() : [] };
}

export async function installHelper(engine: Engine, base?: string): Promise<void> {
  if (base === undefined) return importImage(engine, HELPER_IMAGE, "helper-host", skeleton());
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
      ...engine.facts.cluster ? POD_HELPER_PACKAGES : [],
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
    engine.facts.cluster
      ? "Building the helper image for the cluster, once"
      : `${engine.facts.name} runs on another machine or in a virtual one. Building the helper image there, once`,
    () => installHelper(engine, DEFAULT_HELPER_BASE),
    (image) => helperKind([image]) === "helper-built",
  );
}

/** The helper image: trusted tools for holding a network namespace and loading its rules. */

import { Failure } from "../../lib/errors.ts";
import { stat } from "../../lib/files.ts";
import type { Engine, ImageInfo } from "../engine/engine.ts";
import type { EngineFacts } from "../engine/facts.ts";
import type { Access } from "../engine/sidecar.ts";
import { build } from "./build.ts";
import { hostBinds, importImage, skeleton } from "./host_image.ts";
import { KIND_LABEL } from "./labels.ts";
import { ensurePulled } from "./pull.ts";
import { aptDockerfile } from "./recipe.ts";

export const HELPER_IMAGE = "localhost/ws-helper:1";
export const DEFAULT_HELPER_BASE = "docker.io/library/debian:12-slim";

/** Made of the host's /usr, which takes no download, or built on a base with tools of its own. */
export type HelperKind = "helper-host" | "helper-built";

export function hostHasNft(): boolean {
  return ["/usr/sbin/nft", "/usr/bin/nft", "/usr/local/sbin/nft"].some(stat);
}

export function helperKind(images: readonly ImageInfo[]): HelperKind | undefined {
  return images.find(({ tags }) => tags.includes(HELPER_IMAGE))?.labels[KIND_LABEL] as HelperKind;
}

/** The kind that is installed or, failing that, would be without being asked for. */
export function expectedHelper(engine: EngineFacts, installed: HelperKind | undefined): HelperKind {
  if (installed || !engine.remote) return installed ?? "helper-host";
  throw new Failure(
    `${engine.name} runs in a virtual machine here, where the firewall needs the helper image`,
    "Run `sandbox net helper install`.",
  );
}

export function helperContainer(kind: HelperKind): Access["helper"] {
  return { image: HELPER_IMAGE, binds: kind === "helper-host" ? hostBinds() : [] };
}

export async function installHelper(engine: Engine, base?: string): Promise<void> {
  if (base === undefined) return importImage(engine, HELPER_IMAGE, "helper-host", skeleton());
  await ensurePulled(engine, base);
  await build(engine, {
    reference: HELPER_IMAGE,
    labels: { [KIND_LABEL]: "helper-built" },
    // It stands in for the host image too, where there can be none.
    dockerfile: aptDockerfile(base, ["nftables", "iproute2", "git", "curl", "ca-certificates"]),
  });
}

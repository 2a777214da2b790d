/** A file that asks for Docker, as a feature or by the host's socket, is offered the sandbox's own engine. */

import type { Document } from "./document.ts";
import type { AskedMount } from "./mounts.ts";

export const isDockerFeature = (id: string): boolean =>
  /(^|\/)docker-(in|outside-of|from)-docker([:@].*)?$/.test(id) && !id.startsWith(".");

export const isDockerSocket = ({ source = "" }: AskedMount): boolean =>
  /\/(docker|podman)\.sock$/.test(source);

export function asksForDocker({ features = {} }: Document, mounts: readonly AskedMount[]): boolean {
  return mounts.some(isDockerSocket) ||
    Object.entries(features).some(([id, options]) => options !== false && isDockerFeature(id));
}

/** Lays the image's label, the engine's options and the file over one another, as the specification does. */

import { type ImageFacts, loginOf, type LoginShell } from "../read/image_facts.ts";
import type { Settings } from "../schema/sandbox.ts";
import { noteLeftOut, translateCaps, translatePorts } from "./access.ts";
import { translateUser } from "./account.ts";
import { translateCommands } from "./commands.ts";
import { mainService } from "./compose.ts";
import type { ComposeServices } from "./compose_program.ts";
import { aliasesOf, otherServices } from "./compose_services.ts";
import type { Document, Metadata } from "./document.ts";
import { translateEnvs } from "./envs.ts";
import { translateFeatures, translateImage } from "./image.ts";
import { loginEnvs, loginShell } from "./login.ts";
import { askedMounts, translateMounts, translateWorkspace } from "./mounts.ts";
import { readRunArgs } from "./run_args.ts";
import type { Translation } from "./translation.ts";
import { asksForDocker, isDockerSocket } from "./docker.ts";

export interface Inputs {
  file: Document;
  compose?: ComposeServices;
  /** Absent until the image has been looked at. */
  image?: ImageFacts;
  label: Metadata[];
}

/** The draft has yet to be held to our own schema. */
export function toSettings(
  translation: Translation,
  { file, compose, image, label }: Inputs,
): { draft: Settings; login?: LoginShell } {
  const main = compose && mainService(translation, file.service!, compose[file.service!]!);
  const { workspace, workdir } = translateWorkspace(translation, file, main?.workspace);
  const options = main?.options ?? readRunArgs(translation, file.runArgs ?? []);
  // The reference CLI puts runArgs last on the command line, and the file over Compose's.
  const entries = main ? [options.entry, ...label, file] : [...label, file, options.entry];
  // Before the image's variables are known, so that the image does not depend on itself.
  const source = translateImage(translation, main?.image ?? file);
  const features = translateFeatures(translation, file);
  const services = compose && otherServices(translation, compose, file);
  const aliases = services && aliasesOf(translation, compose, file.service!, Object.keys(services));

  const user = translateUser(translation, entries, image);
  const isRoot = user.user === "root";
  const envs = translateEnvs(translation, entries, image);
  const { commands, envs: passed } = translateCommands(translation, entries, isRoot);
  const asked = [...options.mounts, ...askedMounts(entries)];
  const wantsDocker = asksForDocker(file, asked);
  // Root in the sandbox may be the host's, which an engine never is.
  if (wantsDocker && isRoot) {
    translation.leaveOut(
      "Docker",
      "with a remoteUser other than root, it gets an engine of its own",
    );
  }
  const mounts = translateMounts(translation, asked.filter((it) => !isDockerSocket(it)), {
    workspace: workspace.path,
    home: isRoot ? "/root" : user.account?.home,
  });
  const published = [...file.appPort ?? [], ...options.ports];
  noteLeftOut(translation, file, entries);
  const login = loginShell(entries, user, image);
  const draft = {
    ...source,
    features,
    ...user,
    caps: translateCaps(translation, entries, isRoot),
    ...mounts,
    "env-file": options.envFile,
    workspace,
    commands: { ...commands, workdir },
    envs: { ...loginEnvs(loginOf(image, login)), ...envs, ...passed },
    resources: options.resources,
    network: {
      ports: translatePorts(translation, entries, published, Object.keys(compose ?? {})),
      aliases,
    },
    services,
    docker: wantsDocker && !isRoot || undefined,
  };
  return { draft, login };
}

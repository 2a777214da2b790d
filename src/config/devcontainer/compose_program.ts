/** Runs `docker compose config`, which sees none of this machine's variables. */

import * as z from "zod";
import { describeError } from "../../../lib/errors.ts";
import { ifReadable, stat, temporaryFolder } from "../../../lib/files.ts";
import { dirname, join } from "node:path";
import { attempt, which } from "../../../lib/process.ts";
import type { Host } from "../../host/user.ts";
import type { Problem } from "../problems/problem.ts";
import type { ComposeInput } from "./compose_files.ts";

const amount = z.union([z.string(), z.number()]).transform(String);
const words = z.array(z.string());
const values = z.record(z.string(), z.string().nullable());

/** Other keys are kept, so that they can be named as left out. */
const service = z.looseObject({
  image: z.string(),
  build: z.looseObject({
    context: z.string(),
    dockerfile: z.string(),
    args: values,
    target: z.string(),
  }).partial(),
  environment: values,
  command: words.nullable(),
  entrypoint: words.nullable(),
  user: z.string(),
  volumes: z.array(z.object({
    type: z.string(),
    source: z.string().optional(),
    target: z.string(),
    read_only: z.boolean().optional(),
  })),
  ports: z.array(z.object({
    target: amount,
    published: amount.optional(),
    host_ip: z.string().optional(),
    protocol: z.string().default("tcp"),
  })),
  depends_on: z.record(z.string(), z.object({ condition: z.string().optional() })),
  container_name: z.string(),
  hostname: z.string(),
  networks: z.record(z.string(), z.object({ aliases: words.optional() }).nullable()),
  links: words,
  healthcheck: z.object({ test: words.optional(), disable: z.boolean().optional() }),
  network_mode: z.string(),
  cap_add: words,
  shm_size: amount,
  mem_limit: amount,
  cpus: amount,
}).partial();

const output = z.object({ services: z.record(z.string(), service) });

export type ComposeService = z.output<typeof service>;
export type ComposeServices = Record<string, ComposeService>;

/** The plug-in itself. `docker` would need our variables to find it, and would hand them on. */
function findCompose({ env, home }: Host): string {
  const own = env.DOCKER_CONFIG?.startsWith("/") ? env.DOCKER_CONFIG : join(home, ".docker");
  const system = ["/usr/local/lib", "/usr/local/libexec", "/usr/lib", "/usr/libexec"];
  const found = [own, ...system.map((it) => `${it}/docker`)]
    .map((it) => join(it, "cli-plugins/docker-compose"))
    .find((it) => ifReadable(() => stat(it))?.isFile) ?? which("docker-compose");
  if (found) return found;
  throw new Error(
    "needs Docker Compose 2 or later to be read, on podman too. Install the package " +
      "docker-compose-plugin from Docker, or docker-compose on Debian 13 or from Homebrew",
  );
}

/** It looks like an absolute path, so that Compose takes `${HOME}/x` for a folder to mount. */
const mark = (name: string): string => `/@host.${name}@`;

/** Turns marks into devcontainer.json's own variables. Compose prints each `$` twice. */
function unmarked(_: string, value: unknown): unknown {
  return typeof value !== "string" ? value : value.replaceAll("$$", "$").replace(
    /\/@host\.(\w+)@/g,
    (_, name) => name === "PWD" ? "${localWorkspaceFolder}" : `\${localEnv:${name}}`,
  );
}

async function configOf(
  host: Host,
  input: ComposeInput,
  scratch: string,
): Promise<ComposeServices> {
  const copies = input.files.map(({ text }, index) => {
    const copy = join(scratch, `${index}.yaml`);
    Deno.writeTextFileSync(copy, text);
    return copy;
  });
  const folder = dirname(input.files[0]!.path);
  const { code, stdout, stderr } = await attempt([
    findCompose(host),
    "--project-name=sandbox",
    `--project-directory=${folder}`,
    `--env-file=${input.hasDotEnv ? join(folder, ".env") : "/dev/null"}`,
    ...copies.map((it) => `--file=${it}`),
    "config",
    "--format=json",
  ], {
    clearEnv: true,
    env: {
      ...Object.fromEntries(["HOME", ...input.variables].map((name) => [name, mark(name)])),
      // An `include` could otherwise fetch from a git server or a registry.
      COMPOSE_EXPERIMENTAL_GIT_REMOTE: "false",
      COMPOSE_EXPERIMENTAL_OCI_REMOTE: "false",
    },
    cwd: scratch,
    timeoutMs: 60_000,
    maxBytes: 4 * 1024 * 1024,
  });
  if (code !== 0) {
    const said = copies.reduce(
      (text, copy, index) => text.replaceAll(copy, input.files[index]!.path),
      stderr,
    );
    const lines = said.split("\n").filter((line) => !line.includes("level=warning"));
    throw new Error(`Docker Compose refuses it: ${lines.join(" ").slice(0, 1000)}`);
  }
  const parsed = output.safeParse(JSON.parse(stdout, unmarked));
  if (parsed.success) return parsed.data.services;
  throw new Error(
    `Docker Compose gives ${parsed.error.issues[0]!.path.join(".")} in an unknown form`,
  );
}

export async function runCompose(
  host: Host,
  input: ComposeInput,
): Promise<{ settings: ComposeServices; problems: Problem[] }> {
  using scratch = temporaryFolder("compose-");
  try {
    return { settings: await configOf(host, input, scratch.path), problems: [] };
  } catch (error) {
    const message = error instanceof Deno.errors.NotCapable
      ? "has yet to be read by Docker Compose; `sandbox config check --from devcontainer` does that"
      : describeError(error);
    return { settings: {}, problems: [{ file: input.files[0]!.path, message }] };
  }
}

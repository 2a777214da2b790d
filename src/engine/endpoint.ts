/**
 * Which daemon or store an engine's client talks to. That follows the terminal's variables and the
 * current context, so a sandbox keeps its own: otherwise `down` could ask the wrong engine, hear
 * that there is no such container, and leave it running.
 */

import { join } from "node:path";
import { run } from "../../lib/process.ts";

export type EngineName = "podman" | "docker" | "kubernetes";

export interface Endpoint {
  /** Go before every subcommand. */
  args: string[];
  /** Those of the steering variables that are set. */
  env: Record<string, string>;
}

const STEERING: Record<EngineName, readonly string[]> = {
  docker: ["DOCKER_HOST", "DOCKER_CONTEXT", "DOCKER_TLS", "DOCKER_TLS_VERIFY", "DOCKER_CERT_PATH"],
  podman: [
    "CONTAINER_HOST",
    "CONTAINER_CONNECTION",
    "CONTAINER_SSHKEY",
    "CONTAINERS_STORAGE_CONF",
    "XDG_DATA_HOME",
  ],
  kubernetes: ["KUBECONFIG"],
};

export function steeringVariables(name: EngineName): Record<string, string> {
  return Object.fromEntries(STEERING[name].flatMap((key) => {
    const value = Deno.env.get(key);
    return value === undefined ? [] : [[key, value]];
  }));
}

/** The start of a command line that reaches `endpoint`, whatever this terminal has set. */
export function clientArgv(name: EngineName, endpoint?: Endpoint): string[] {
  // podman 5 would say this on the stderr of every command.
  if (name === "podman") Deno.env.set("PODMAN_IGNORE_CGROUPSV1_WARNING", "1");
  // Over a WebSocket, an `exec` breaks when its reader stalls for a minute.
  if (name === "kubernetes" && !Deno.env.has("KUBECTL_REMOTE_COMMAND_WEBSOCKETS")) {
    Deno.env.set("KUBECTL_REMOTE_COMMAND_WEBSOCKETS", "false");
  }
  const client = name === "kubernetes" ? "kubectl" : name;
  if (!endpoint) return [client];
  const { env, args } = endpoint;
  const changed = STEERING[name].filter((key) => Deno.env.get(key) !== env[key]);
  const changes = [
    ...changed.filter((key) => !(key in env)).flatMap((key) => ["-u", key]),
    ...changed.filter((key) => key in env).map((key) => `${key}=${env[key]}`),
  ];
  return [...changes.length ? ["env", ...changes] : [], client, ...args];
}

export interface DockerContext {
  Endpoints: { docker: { Host: string; SkipTLSVerify: boolean } };
  TLSMaterial?: { docker?: string[] };
  Storage: { TLSPath: string };
}

/** By address, since a context can be deleted or pointed elsewhere. */
export function dockerEndpoint(context: DockerContext, ambient: Endpoint["env"]): Endpoint {
  const { Host: host, SkipTLSVerify: isUnverified } = context.Endpoints.docker;
  const { DOCKER_CONTEXT: _, ...env } = ambient;
  const folder = context.Storage.TLSPath;
  if (!folder.startsWith("/")) return { args: [`--host=${host}`], env };
  const tls = {
    DOCKER_CERT_PATH: join(folder, "docker"),
    [isUnverified ? "DOCKER_TLS" : "DOCKER_TLS_VERIFY"]: "1",
  };
  return { args: [`--host=${host}`], env: context.TLSMaterial?.docker?.length ? tls : {} };
}

export async function currentDockerEndpoint(): Promise<Endpoint> {
  const { stdout } = await run(["docker", "context", "inspect"], { timeoutMs: 30_000 });
  return dockerEndpoint(JSON.parse(stdout)[0], steeringVariables("docker"));
}

/** A connection goes by its name, since a podman machine may get another port when it restarts. */
export async function currentPodmanEndpoint(isRemote: boolean): Promise<Endpoint> {
  const env = steeringVariables("podman");
  if (!isRemote || env.CONTAINER_HOST || env.CONTAINER_CONNECTION) return { args: [], env };
  const { stdout } = await run(["podman", "system", "connection", "list", "--format=json"]);
  const connections: { Name: string; Default: boolean }[] = JSON.parse(stdout) ?? [];
  const usual = connections.find((it) => it.Default)?.Name;
  return { args: usual ? [`--connection=${usual}`] : [], env };
}

import { agent } from "./agent.ts";
import { builds } from "./builds.ts";
import { checkpoint } from "./checkpoint.ts";
import { cluster } from "./cluster.ts";
import { covers } from "./covers.ts";
import { docker } from "./docker.ts";
import { broker, gateway, pasta, remote } from "./gateway.ts";
import { git } from "./git.ts";
import { idle } from "./idle.ts";
import { installed } from "./installed.ts";
import { lifecycle } from "./lifecycle.ts";
import { mcp } from "./mcp.ts";
import { mirror } from "./mirror.ts";
import { peers } from "./peers.ts";
import { snapshot } from "./snapshot.ts";
import { warm } from "./warm.ts";
import { worktree } from "./worktree.ts";

const PARTS = {
  agent,
  builds,
  lifecycle,
  idle,
  peers,
  docker,
  warm,
  snapshot,
  gateway,
  broker,
  pasta,
  remote,
  mirror,
  installed,
  mcp,
  git,
  checkpoint,
  covers,
  worktree,
  cluster,
};

await PARTS[Deno.args[0]]();

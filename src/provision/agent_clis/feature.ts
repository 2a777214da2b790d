/** Agent CLIs: each one's program, its launcher and its share of the user's set-up. */

import type { Feature } from "../../sandbox/feature.ts";
import { LAUNCHERS } from "../../config/tables/tool_places.ts";
import { AGENT_FILES, AGENTS, HISTORIES } from "./slices.ts";

export const agentClis: Feature = {
  slices: [AGENTS, AGENT_FILES, HISTORIES],
  isUsed: (sandbox, config) =>
    !!config?.tools.length || Object.keys(sandbox?.read(AGENT_FILES) ?? {}).length > 0,
  load: () => import("./steps.ts"),
  async holds(sandbox, request) {
    const [given, { tools }] = [sandbox.read(AGENTS), request.resolved.config];
    const tool = tools.find(({ name }) => name === request.tool);
    return Object.keys(sandbox.read(AGENT_FILES)).length === tools.length &&
      tools.every(({ name, isSetUp }) => given[name]?.isSetUp === isSetUp) &&
      (!tool || await (await import("./apply.ts")).isCurrent(request, sandbox, tool));
  },
  environment: () => ({ overrides: [`export PATH="${LAUNCHERS}:$PATH"`] }),
  supervise: (supervision) =>
    Promise.resolve({ work: async () => (await import("./renewal.ts")).keepRenewing(supervision) }),
  commandNames: (sandbox) =>
    Object.fromEntries(
      Object.entries(sandbox.read(AGENTS)).map((
        [name, { command }],
      ) => [command?.at(-1) ?? name, name]),
    ),
};

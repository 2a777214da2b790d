import { describeError, harmless } from "../../../lib/errors.ts";
import { print, printJson } from "../../../lib/report.ts";
import { table } from "../../../lib/text.ts";
import { resolveConfig, type Resolved } from "../../config/resolve/mod.ts";
import { Trust } from "../../config/approval/trust.ts";
import { buildRequests } from "../../image/identity.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { guardRequests } from "../../workspace/covers/requests.ts";
import { drift } from "../../lifecycle/plan/drift.ts";
import { again, type Context, openProject } from "../invocation/context.ts";
import { openConfig } from "../config/load.ts";
import { unheededSettings } from "../config/unheeded.ts";
import type { Handler } from "../invocation/options.ts";
import { type Row, rowsOf, type Shown } from "../../sandbox/feature.ts";
import { showSandbox } from "../../lifecycle/status/show.ts";
import { showGitHosts } from "../../workspace/remotes/describe.ts";

/** A config that cannot be read is part of the status, not a failure to give one. */
async function configStatus(loading: Promise<Resolved>, sandbox: Sandbox | undefined) {
  try {
    const resolved = await loading;
    const trust = await Trust.open(resolved.sources);
    return {
      files: resolved.config.files,
      error: null,
      unapproved: trust.pending(resolved, [
        ...await buildRequests(resolved),
        ...await guardRequests(resolved),
      ]),
      changes: sandbox ? await drift(sandbox.record, resolved.config) : [],
    };
  } catch (error) {
    return { files: [], error: describeError(error), unapproved: [], changes: [] };
  }
}

/** For `--json`, and for people. */
export async function gatherStatus(context: Context): Promise<Shown> {
  const { slot, project, options } = context;
  const sandbox = slot.load();
  const loading = openConfig(context, sandbox).then(({ sources, flags }) =>
    resolveConfig(sources, flags)
  );
  const resolved = await loading.catch(harmless("its error is part of the status"));
  const config = resolved?.config;
  const report = {
    project: project.root,
    name: options.name ?? null,
    config: await configStatus(loading, sandbox),
  };
  const { files, error, unapproved, changes } = report.config;
  const parts = sandbox ? await showSandbox(sandbox, config) : [{
    json: { state: "absent" },
    rows: [["State", `no sandbox yet; \`${again(context, "up")}\` creates one`]] satisfies Row[],
  }, await showGitHosts({ config })];
  return {
    json: Object.assign({}, parts[0]!.json, report, ...parts.map(({ json }) => json)),
    rows: [
      ["Project", report.project],
      ["Name", report.name],
      ...parts.flatMap(({ rows }) => rows),
      ...rowsOf("Config", error?.split("\n") ?? files),
      ...rowsOf("Not in force", resolved ? unheededSettings(context, resolved) : []),
      ...rowsOf("Not approved", unapproved),
      ...rowsOf("Needs --rebuild", changes),
    ],
  };
}

export const status: Handler = async (options) => {
  const { json, rows } = await gatherStatus(await openProject(options));
  if (options.json) return printJson(json);
  print(table(rows.filter((row): row is [string, string] => !!row[1])));
};

/** Checks that a release is whole and rightly named before GitHub hears of it. */

import { Octokit } from "@octokit/rest";
import manifest from "../../deno.json" with { type: "json" };
import { describeError, Failure, UsageError } from "../../lib/errors.ts";
import { complain, tell } from "../../lib/report.ts";
import { gatherAssets } from "./release_assets.ts";
import { publish } from "./release_publish.ts";

/** The addresses end up in the install script, between quotes. */
const URL_FORM = /^https?:\/\/[\w.:/-]+$/;

function variable(name: string, form: RegExp): string {
  const value = Deno.env.get(name) ?? "";
  if (form.test(value)) return value;
  throw new UsageError(`${name} is ${value ? "malformed" : "not set"}`, "See docs/releases.md.");
}

async function release([tag, folder, ...rest]: string[]): Promise<void> {
  if (!tag || !folder || rest.length) throw new UsageError("usage: scripts/release TAG FOLDER");
  if (tag !== `v${manifest.version}`) {
    throw new Failure(
      `the tag is ${tag}, but deno.json has version ${manifest.version}`,
      `Tag the commit v${manifest.version}, or change the version first.`,
    );
  }
  const repository = variable("GITHUB_REPOSITORY", /^[\w.-]+\/[\w.-]+$/);
  const [owner = "", repo = ""] = repository.split("/");
  const releases = `${variable("GITHUB_SERVER_URL", URL_FORM)}/${repository}/releases`;
  const github = new Octokit({
    auth: variable("GITHUB_TOKEN", /^\S+$/),
    baseUrl: variable("GITHUB_API_URL", URL_FORM),
  });
  const assets = await gatherAssets(folder, `${releases}/download/${tag}`);
  const isNew = await publish(github, { owner, repo }, tag, assets);
  tell(`${isNew ? "Published" : "Already published:"} ${releases}/tag/${tag}`);
}

try {
  await release(Deno.args);
} catch (error) {
  complain(describeError(error));
  Deno.exit(error instanceof Failure ? error.exitCode : 1);
}

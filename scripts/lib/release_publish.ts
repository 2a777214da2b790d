/** Draft, upload, read back, publish: a release is seen whole or not at all. */

import type { Octokit } from "@octokit/rest";
import { describeError, Failure } from "../../lib/errors.ts";
import { progress } from "../../lib/report.ts";
import type { Asset } from "./release_assets.ts";

type Repository = { owner: string; repo: string };
type Stored = { name: string; state: string; digest: string | null };

/** A failed upload can leave an empty file under the right name. */
const matches = (stored: Stored, { name, sum }: Asset): boolean =>
  stored.name === name && stored.state === "uploaded" && stored.digest === `sha256:${sum}`;

const lacking = (stored: readonly Stored[], assets: readonly Asset[]): Asset[] =>
  assets.filter((asset) => !stored.some((it) => matches(it, asset)));

const names = (assets: readonly Asset[]): string => assets.map(({ name }) => name).join(", ");

/** GitHub would make a missing tag itself, on the default branch and not on what was built. */
async function requireTag(github: Octokit, repository: Repository, tag: string): Promise<void> {
  await github.git.getRef({ ...repository, ref: `tags/${tag}` }).catch((error) => {
    if (error.status !== 404) throw error;
    throw new Failure(`${repository.owner}/${repository.repo} has no tag ${tag}`, "Push it first.");
  });
}

/** Says whether it was this call that published it. */
export async function publish(
  github: Octokit,
  repository: Repository,
  tag: string,
  assets: readonly Asset[],
): Promise<boolean> {
  await requireTag(github, repository, tag);
  // Asking by tag finds no draft.
  const known = (await github.paginate(github.repos.listReleases, repository))
    .filter(({ tag_name }) => tag_name === tag);
  const release = known.find(({ draft }) => !draft) ?? known[0] ??
    (await github.repos.createRelease({
      ...repository,
      tag_name: tag,
      name: tag,
      draft: true,
      prerelease: tag.includes("-"),
    })).data;
  const it = { ...repository, release_id: release.id };
  const stored = () => github.paginate(github.repos.listReleaseAssets, it);
  const before = await stored();
  const wanted = lacking(before, assets);
  if (!release.draft) {
    if (!wanted.length) return false;
    throw new Failure(
      `${tag} is already published, and differs in ${names(wanted)}`,
      "A published release is never changed. Raise the version.",
    );
  }

  try {
    for (const file of before.filter((file) => !assets.some((asset) => matches(file, asset)))) {
      await github.repos.deleteReleaseAsset({ ...repository, asset_id: file.id });
    }
    for (const { name, bytes } of wanted) {
      progress(`Uploading ${name}`);
      await github.request(`POST ${release.upload_url}`, {
        name,
        data: bytes,
        headers: { "content-type": "application/octet-stream" },
      });
    }
    const wrong = lacking(await stored(), assets);
    if (wrong.length) throw new Failure(`GitHub's checksum is not ours for ${names(wrong)}`);
  } catch (error) {
    throw new Failure(describeError(error), `${tag} is still a draft. Run this again.`);
  }
  await github.repos.updateRelease({ ...it, tag_name: tag, draft: false });
  return true;
}

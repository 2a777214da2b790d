/** `docker load`: hands images of the user's to the sandbox's own Docker engine. */

import { Failure, UsageError } from "../../../lib/errors.ts";
import { runPipeline } from "../../../lib/process.ts";
import { progress } from "../../../lib/report.ts";
import { waitingFor } from "../../../lib/waiting.ts";
import { clientOf } from "../../engine/services.ts";
import { inside } from "../../inside/runner.ts";
import { reconcile } from "../../lifecycle/start/reconcile.ts";
import { DOCKER_FOLDER } from "../../provision/docker/slices.ts";
import { startRequest } from "../config/consent.ts";
import { loadConfig } from "../config/load.ts";
import { again, openProject } from "../invocation/context.ts";
import type { Handler } from "../invocation/options.ts";
import LOAD from "../../provision/docker/load.sh" with { type: "text" };

export const load: Handler = async (options, images) => {
  const odd = images.find((it) => !/^\w[\w.:/@-]*$/.test(it));
  if (odd !== undefined) throw new UsageError(`"${odd}" is not the name of an image`);
  const context = await openProject(options);
  const resolved = await loadConfig(context);
  if (!resolved.config.docker) {
    throw new Failure(
      "this sandbox has no Docker engine",
      "Add docker = true to sandbox.toml, or add --docker.",
    );
  }
  const sandbox = await reconcile(await startRequest(context, resolved));
  const client = clientOf(sandbox.engine);
  for (const image of images) {
    if ((await client.images([image])).length) continue;
    const { name } = client.facts;
    throw new Failure(
      `your ${name} has no image ${image}`,
      `Get it with \`${name} pull ${image}\`. Or save it from another engine, and pipe that into ` +
        `\`${again(context, "run")} docker load\`.`,
    );
  }
  for (const image of images) {
    progress(`Loading ${image}`);
    const loading = await inside(sandbox).argv(LOAD, [`${DOCKER_FOLDER}/bin/docker`, image]);
    await waitingFor(image, runPipeline(client.argv("save", image), loading));
  }
};

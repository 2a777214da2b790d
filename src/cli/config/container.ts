/** `container add`. */

import { Failure, UsageError } from "../../../lib/errors.ts";
import { isWithin, lstat, realPath, stat, writeAtomic } from "../../../lib/files.ts";
import { dirname, join } from "node:path";
import { progress } from "../../../lib/report.ts";
import { tomlValue } from "../../config/write/export.ts";
import { containerNames } from "../../config/resolve/merge.ts";
import { ConfigError, formatKey } from "../../config/problems/problem.ts";
import { readConfigText } from "../../config/read/reader.ts";
import { validate } from "../../config/read/validate.ts";
import { openProject } from "../invocation/context.ts";
import { openConfig } from "./load.ts";
import type { Handler } from "../invocation/options.ts";

const DOCKERFILE = `FROM docker.io/library/debian:12-slim

# sandbox adds the user account itself, and runs no entrypoint.
RUN apt-get update \\
 && apt-get install -y --no-install-recommends ca-certificates curl git \\
 && rm -rf /var/lib/apt/lists/*
`;

export const add: Handler = async (options, [name = ""]) => {
  const context = await openProject(options);
  const { root } = context.project;
  const { sources } = await openConfig(context);
  if (sources.problems.length) throw new ConfigError(sources.problems);
  if (sources.format !== "sandbox") {
    throw new UsageError(
      `this project's config is ${sources.format}'s, which sandbox does not edit`,
      "Run `sandbox config import` first.",
    );
  }
  if (containerNames(sources.layers).includes(name)) {
    throw new UsageError(`there is a container ${name} already`);
  }

  const file = realPath(join(root, "sandbox.toml"));
  const dockerfile = options.image === undefined ? `.sandbox/${name}/Dockerfile` : undefined;
  const outside = [file, realPath(join(root, dockerfile ?? ""))].find((path) =>
    !isWithin(path, root)
  );
  if (outside) {
    throw new Failure(`a link leads out of the project, to ${outside}; nothing was written`);
  }
  const setting = dockerfile
    ? `build = ${tomlValue({ dockerfile })}`
    : `image = ${tomlValue(options.image)}`;
  const before = lstat(file) ? readConfigText(file).replace(/\n*$/, "\n") : "schema-version = 1\n";
  const text = `${before}\n[${formatKey(["containers", name])}]\n${setting}\n`;
  const { problems } = await validate({ file, text }, "sandbox");
  if (problems.length) throw new ConfigError(problems);

  if (dockerfile && !lstat(join(root, dockerfile))) {
    Deno.mkdirSync(dirname(join(root, dockerfile)), { recursive: true });
    Deno.writeTextFileSync(join(root, dockerfile), DOCKERFILE, { createNew: true });
  }
  writeAtomic(file, text, (stat(file)?.mode ?? 0o644) & 0o777);
  progress(
    `Added the container ${name} to ${file}${dockerfile ? `, built from ${dockerfile}` : ""}.`,
  );
  progress(`Use it with \`sandbox up --container ${name}\`.`);
};

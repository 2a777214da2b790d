/** What an agent is told of its sandbox, so that it does not take a protection for a fault. */

import type { Config } from "../config/model.ts";

const TEXT = `You work in a sandbox, on the user's own files.

- Files that hold secrets, such as .env, are stand-ins: the names are real, and the secret values are made up. Do not try to repair or to commit them. If a task needs a real value, tell the user.
- You may edit git hooks and the settings of editors and agents, or add a variable to .env. That works here at once, but reaches the user only after they have run \`sandbox review\` and \`sandbox accept\`. Tell them when you have made such a change.
- Write those files in place. Removing one, or renaming over it as \`sed -i\` and \`mv\` do, may fail with "Device or resource busy" (EBUSY).
`;

/** A snapshot has no covers, and its agent is not to learn this program's name. */
export const briefingFor = ({ mode }: Pick<Config["workspace"], "mode">): string | undefined =>
  mode === "live" ? TEXT : undefined;

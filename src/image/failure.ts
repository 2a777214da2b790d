/** Says in a line why a build of our own failed, from all that it printed. */

import { Failure } from "../../lib/errors.ts";
import { stripVTControlCharacters } from "node:util";
import { printableLine } from "../../lib/text.ts";

const NETWORK =
  /Could not resolve|Temporary failure resolving|Failed to (connect|fetch)|Could not connect|Connection (refused|timed out)|ENOTFOUND|EAI_AGAIN|ECONNREFUSED|ETIMEDOUT|no such host|Network is unreachable/i;

const CAUSES: [RegExp, string][] = [
  [
    /No space left on device/i,
    "Free some space on the engine's disk. `sandbox clean` removes our spare images.",
  ],
  [
    /certificate (problem|verif)|self.signed|UNABLE_TO_(GET|VERIFY)|unknown authority/i,
    "A proxy's certificate is not trusted in the build. Build on a base image that has it: `sandbox net helper install --base IMAGE`, or os.base.",
  ],
  [
    NETWORK,
    "The build cannot reach that host. Check the network and the proxy of the engine's machine. To use a mirror, name it in a base image: `sandbox net helper install --base IMAGE`, or os.base.",
  ],
  [/Unable to locate package|has no installation candidate/, "Check that name in os.packages."],
  [/\b404\b|E404/, "Check the names and versions in the config, and that your mirror has them."],
];

/** The engines repeat each step's script, which has all of these words in it. */
const ECHO =
  /^(STEP |Step \d|#\d+ \[|The command |Error: building at|ERROR: (failed to|process)|#\d+ ERROR: process| *\d+ \| |------|\s*> \[)/;

export function buildFailure(reference: string, output: string): Failure {
  const said = stripVTControlCharacters(output).split("\n").filter((line) =>
    line.trim() && !ECHO.test(line)
  );
  const [line, remedy] = CAUSES.flatMap(([pattern, remedy]) => {
    const line = said.find((it) => pattern.test(it));
    return line ? [[line, remedy]] : [];
  })[0] ?? [
    said.findLast((it) => /error|fail|^E:/i.test(it)) ?? said.at(-1) ?? "the engine gave no reason",
  ];
  return new Failure(
    `could not build ${reference}: ${printableLine(line!.trim().slice(0, 300))}`,
    remedy ?? "With --verbose, all of the build's output is shown.",
  );
}

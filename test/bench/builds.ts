/** Real code, built and tested bare and inside. The time is that of the whole `sandbox run`. */

import { asRoot, FIXTURES, project, UID } from "../lab/mod.ts";
import { medians, reportRatio, timed } from "./measure.ts";

const PAGE = `import { Button } from "@mui/material";
export default function Page() { return <Button>Go</Button>; }`;

/** `fill` runs as root in the project. */
const PROJECTS = {
  "Node: a Next.js app with MUI": {
    files: {
      "package.json": "{}",
      "pages/index.js": PAGE,
      "built.test.js":
        'require("node:test")("is built", () => require("fs").statSync(".next/BUILD_ID"));',
    },
    fill: `cp -a ${FIXTURES}/installed/node_modules .`,
    work: `rm -rf .next; export PATH=${FIXTURES}/node/bin:$PATH NEXT_TELEMETRY_DISABLED=1
      node_modules/.bin/next build && node --test built.test.js`,
  },
  "Python: more-itertools": {
    fill: `tar -xf ${FIXTURES}/sources/more-itertools*.orig.tar.* --strip-components=1`,
    work: "python3 -m compileall -qf . && python3 -m unittest",
  },
  "Rust: semver": {
    fill: `tar -xf ${FIXTURES}/sources/rust-semver*.orig.tar.* --strip-components=1
      sed -i '/^\\[dependencies/,/^$/d; /^\\[target/,/^$/d; /^serde = /d' Cargo.toml; rm -f Cargo.lock`,
    work: "rm -rf target; cargo test --offline --release",
  },
};

export async function builds() {
  for (const [name, { files, fill, work }] of Object.entries(PROJECTS)) {
    await using box = await project({
      ...files,
      "../config/sandbox/config.toml": `mounts = ["${FIXTURES}/node:${FIXTURES}/node:ro"]`,
    });
    await asRoot(`cd "$1"; ${fill}; chown -R ${UID}:${UID} .`, box.root);
    const both = [[], ["sandbox", "run"]].map((it) => () => timed(box, [...it, "sh", "-ec", work]));
    await medians(1, both);
    const [bare, inside] = await medians(3, both);
    reportRatio(`${name}, built and tested`, inside, "bare", bare, 1.05);
  }
}

/** What the sandbox's own Docker engine needs in the lab: its base image, and a reaper for Testcontainers. */

import { DOCKER_BASE } from "../../src/provision/docker/image.ts";
import { asRoot, FIXTURES, LAB } from "./mod.ts";

/** The base image has every package already, so apt needs only a list. */
export const emptyMirror = () => asRoot('mkdir -p "$1"; touch "$1/Packages"', `${LAB}/srv/debian`);

export async function importDockerBase(box) {
  if (await box.engine("images", "--quiet", DOCKER_BASE) !== "") return;
  await emptyMirror();
  await box.engine("import", `${FIXTURES}/docker-base.tar`, DOCKER_BASE);
}

/**
 * The real reaper exists only as an image on Docker Hub. This one speaks its protocol: it takes a
 * label, and removes the containers that have it once the client has gone.
 */
export const REAPER = `const http = require("http");
const ask = (method, path) => new Promise((done) =>
  http.request({ socketPath: "/var/run/docker.sock", method, path }, async (it) =>
    done((await it.toArray()).join(""))).end());
require("net").createServer((client) => {
  const label = [];
  client.on("error", () => {});
  client.on("data", (line) => (label.push(String(line).trim().slice(6)), client.write("ACK\\n")));
  client.on("close", async () => {
    if (!label.length) return;
    const filters = encodeURIComponent(JSON.stringify({ label }));
    for (const { Id, Image } of JSON.parse(await ask("GET", "/containers/json?filters=" + filters))) {
      if (!Image.includes("ryuk")) await ask("DELETE", "/containers/" + Id + "?force=1&v=1");
    }
    process.exit();
  });
}).listen(8080, () => console.log("Started"));`;

import { clientOf, command, WITH_SERVERS } from "../lab/mcp.ts";
import { project } from "../lab/mod.ts";
import { medians, report, reportRatio } from "./measure.ts";

async function elapsed(work) {
  const began = performance.now();
  await work();
  return performance.now() - began;
}

export async function mcp() {
  const server = command("everything");
  await using box = await project({ ...WITH_SERVERS, "sandbox.toml": `mcp.all = ${server}` });
  {
    await using ours = await clientOf(box, ["sandbox", "mcp"]);
    const exec = ["podman", "exec", "-i", box.record().containers.main, ...JSON.parse(server)];
    await using straight = await clientOf(box, exec);
    const echo = (client, name) => () => elapsed(() => client.call(name, { message: "hello" }));
    const [theirs, through] = await medians(2001, [
      echo(straight, "echo"),
      echo(ours, "all__echo"),
    ]);
    reportRatio("a tool call", through, "the same over podman exec -i", theirs);
  }

  // Each waits two seconds, so that what is measured is the overlap and not the number of cores.
  const slow = JSON.stringify([
    "sh",
    "-c",
    'sleep 2; exec "$@"',
    "sh",
    ...JSON.parse(command("awkward")),
  ]);
  const start = (names) => async () => {
    box.write({ "sandbox.toml": names.map((name) => `mcp.${name} = ${slow}`).join("\n") });
    let client;
    const time = await elapsed(async () => client = await clientOf(box, ["sandbox", "mcp"]));
    await client.close();
    return time;
  };
  const [one, four] = await medians(3, [start(["a"]), start(["a", "b", "c", "d"])]);
  report(
    "four slow servers start",
    `${(four / one).toFixed(2)} times one`,
    four / one < 1.5,
    "1.5 times",
  );
}

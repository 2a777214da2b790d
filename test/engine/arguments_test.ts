import assert from "node:assert/strict";
import { containerArguments } from "../../src/engine/container.ts";

Deno.test("a container takes no argument that would loosen it", () => {
  const argumentsOf = (more) =>
    containerArguments({ name: "docker", limits: { pids: true } }, {}, {
      image: "a",
      command: [],
      network: "none",
      ...more,
    });
  assert.ok(argumentsOf({ extra: ["--init", "--env=A=b\nc"] }).includes("--env=A=b\nc"));
  const loosening = `--privileged --pid=host --network=host --volume=/:/host -v/:/host --cap-add=ALL
    --security-opt=seccomp=unconfined --env=TOKEN --env-file=/etc/shadow --init-path=/tmp/a
    --sysctl=kernel.core_pattern=a --device=/dev/sda`;
  for (const flag of loosening.split(/\s+/)) {
    assert.throws(() => argumentsOf({ extra: [flag] }), /no container may be given/, flag);
  }
  assert.throws(() => argumentsOf({ image: "--privileged" }), /no container may be given/);
});

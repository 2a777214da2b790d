import assert from "node:assert/strict";
import { projectWith, REDIS } from "../lab/databases.ts";
import { INTERNET, LAN } from "../lab/mod.ts";
import { remoteOr, slowOn, testOnlyOn } from "../lab/setups.ts";

testOnlyOn(slowOn(...remoteOr("podman-remote")), "a service runs where the engine is", async () => {
  await using box = await projectWith([REDIS], {
    "sandbox.toml": `image = "docker.io/library/debian:12-slim"
      [services.cache]
      image = "${REDIS}"
      envs.GREETING = "hello"
      volume = "/data"
      ready = "redis-cli -h cache ping"`,
  });
  const ping = () =>
    box.inside("bash -c 'exec 3<>/dev/tcp/cache/6379; echo PING >&3; head -c 5 <&3'");
  assert.equal(await ping(), "+PONG");
  const { container } = box.record().services.cache;
  const script =
    `echo $GREETING; wget -qO- ${INTERNET.v4}; wget -qO- ${LAN.router} || echo , no lan`;
  assert.equal(await box.engine("exec", container, "sh", "-c", script), "hello\ninternet, no lan");
  await box.engine("stop", container);
  assert.equal(await ping(), "+PONG");
  assert.match(await box.ok("logs --service cache"), /DB loaded from disk/);
  await box.ok("down");
  assert.deepEqual(await box.containers(), []);
});

/** The gateway ends: its traffic stops, and it comes back, by itself or with the next command. */

import assert from "node:assert/strict";
import { asRoot, eventually, INTERNET, LAB, requests } from "../lab/mod.ts";
import { kill, smallDisk } from "./machine.ts";
import { expectClosed, subject } from "./subject.ts";
import { expect } from "./trial.ts";

const SECRET = '[secrets.API_KEY]\nupstream = "https://api.test/api"\nbase-url-env = "API_URL"';

const killGateway = async (box) =>
  kill([Number(await asRoot(`pgrep -P ${box.supervisor()} -f __gateway`))]);

/** Whether a request from inside arrives, by the server's own account. */
async function arrives(box, url) {
  const mark = crypto.randomUUID();
  await box.directly(`curl -s -m 5 ${url}/${mark} || true`);
  return requests().includes(mark);
}

async function expectDown(box, url) {
  expect(!await arrives(box, url), "traffic goes on without the gateway");
  await expectClosed();
  const { gateway } = (await box.json("status")).network;
  expect(gateway === "down", `status --json has the gateway as ${gateway}`);
  const text = await box.ok("status");
  expect(/Gateway +down.*`sandbox up`/.test(text), `status does not say what to do:\n${text}`);
}

async function killed(network) {
  await using it = await subject("live", network, SECRET);
  const { box } = it;
  Object.assign(box.env, { API_KEY: "made-up", SSL_CERT_FILE: `${LAB}/tls/ca.pem` });
  const broker = await box.inside("echo $API_URL");
  const url = network === "default" ? broker : INTERNET.v4;
  await it.work();
  assert.ok(await arrives(box, url));
  assert.equal((await box.json("status")).network.gateway, "running");
  await killGateway(box);
  await expectClosed();
  await eventually("the supervisor has brought it back", () => arrives(box, url));
  // The keys end with the supervisor, and `status` brings none.
  await it.killSupervisor();
  await eventually("the gateway has ended too", async () => !await arrives(box, url));
  await expectDown(box, broker);
  await it.assertRecovered();
  assert.ok(await arrives(box, url));
  await killGateway(box);
  await it.assertGoesDown();
}

async function logFull() {
  await using it = await subject("live", "audit");
  const { box } = it;
  await using disk = await smallDisk(box.state);
  await box.ok("up");
  await it.work();
  await disk.fill();
  // A connection is logged when it ends, so this one is the control, and the last.
  assert.ok(await arrives(box, INTERNET.v4));
  await expectDown(box, INTERNET.v4);
  await disk.free();
  await it.assertRecovered();
  assert.match(await box.ok("net log"), new RegExp(INTERNET.v4));
  await it.assertGoesDown();
}

export function* gateway() {
  yield ["its log cannot be written", logFull];
  yield ["killed in filter mode", () => killed("filter")];
  yield ["killed where it only holds a key", () => killed("default")];
}

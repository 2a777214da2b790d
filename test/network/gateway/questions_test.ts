import assert from "node:assert/strict";
import { covers, parseRange } from "../../../lib/address.ts";
import { Channel } from "../../../lib/messages.ts";
import { pipeStream } from "../../../lib/sockets.ts";
import { describeQuestion } from "../../../src/cli/network/watch.ts";
import { parsePolicyRule } from "../../../src/config/schema/network_rules.ts";
import { Admission } from "../../../src/network/gateway/admission.ts";
import { Policy } from "../../../src/network/gateway/policy.ts";
import { MAX_HELD, MAX_QUESTIONS, Questions } from "../../../src/network/gateway/questions.ts";
import { closedRanges } from "../../../src/network/rules/ruleset.ts";

function watcher(questions) {
  const [up, down] = [new TransformStream(), new TransformStream()];
  const served = questions.serve(pipeStream(up.readable, down.writable));
  const channel = new Channel(pipeStream(down.readable, up.writable), 1024);
  return {
    next: async () => (await channel.receive())[0],
    answer: (id, isOnce) => channel.send({ id, isOnce }),
    leave: () => (channel[Symbol.dispose](), served),
  };
}

Deno.test("a flood is merged and bounded, and refused when the watcher goes", async () => {
  const questions = new Questions();
  assert.equal(await questions.ask({ host: "a.test", port: 80 }), "refused");
  const first = watcher(questions);
  assert.equal((await first.next()).kind, "welcome");
  assert.equal((await watcher(questions).next()).kind, "taken");
  const same = Array.from(
    { length: MAX_HELD + 1 },
    () => questions.ask({ host: "a.test", port: 80 }),
  );
  assert.equal(await same.pop(), "refused");
  await first.answer((await first.next()).question.id, true);
  assert.deepEqual([...new Set(await Promise.all(same))], ["once"]);

  const many = Array.from(
    { length: 1000 },
    (_, at) => questions.ask({ host: `${at}.test`, port: 80 }),
  );
  assert.deepEqual([...new Set(await Promise.all(many.slice(MAX_QUESTIONS)))], ["refused"]);
  await first.answer((await first.next()).question.id, false);
  const { host, behind, dropped } = (await first.next()).question;
  assert.deepEqual([host, behind, dropped], ["1.test", MAX_QUESTIONS - 2, 1000 - MAX_QUESTIONS]);
  await first.leave();
  assert.deepEqual([...new Set(await Promise.all(many))], ["refused"]);
});

Deno.test("silence refuses, and a late answer lets nothing else through", async () => {
  const questions = new Questions(1);
  const user = watcher(questions);
  await user.next();
  assert.equal(await questions.ask({ host: "a.test", port: 80 }), "refused");
  const { id } = (await user.next()).question;
  assert.deepEqual(await user.next(), { kind: "over", id, isLate: true });
  questions.holdMs = 600_000;
  const slipped = questions.ask({ host: "b.test", port: 80 });
  await user.answer(id, true);
  await user.answer(id, true);
  const { question } = await user.next();
  assert.equal(question.host, "b.test");
  await user.answer(question.id, false);
  assert.equal(await slipped, "refused");
  await user.leave();
});

Deno.test("what is up for a key, and when a name is looked up", async () => {
  const closed = closedRanges({ onLink: [] });
  const labelled = (name, texts) => texts.map((it) => ({ ...parsePolicyRule(it), label: name }));
  const rules = {
    mode: "filter",
    fallback: "deny",
    allow: labelled("allow", ["ok.test", "203.0.113.1"]),
    deny: labelled("deny", ["bad.test", "*:25", "203.0.113.9"]),
    lanAccess: [],
  };
  const policy = new Policy(rules, (range) => closed.some((it) => covers(it, range)));
  const names = { "nas.test": "10.0.0.1", "nine.test": "203.0.113.9" };
  const rows = [
    ["new.test:80", [], "once", "ask new.test, look up new.test, allow once"],
    ["new.test:80", [], "refused", "ask new.test, deny default"],
    ["ok.test:80", [], "refused", "look up ok.test, allow allow"],
    ["new.test:25", [], "once", "deny deny"],
    ["new.test:80", ["bad.test"], "once", "deny deny"],
    ["nas.test:80", [], "once", "ask nas.test, look up nas.test, deny lan"],
    ["nine.test:80", [], "once", "ask nine.test, look up nine.test, deny deny"],
    ["203.0.113.2:80", ["new.test"], "once", "ask 203.0.113.2, ask new.test, allow once"],
    ["203.0.113.2:80", ["bad.test"], "once", "deny default"],
    ["203.0.113.1:80", ["10.0.0.1"], "once", "deny default"],
    ["10.0.0.1:80", [], "once", "deny lan"],
    ["240.0.0.2:80", ["new.test"], "once", "deny lan"],
  ];
  for (const [to, claimed, answer, expected] of rows) {
    const [{ host, port }, steps] = [parsePolicyRule(to), []];
    const resolver = {
      namesOf: () => [],
      placeholders: { use: () => parseRange(host) ? undefined : host },
      resolve(name) {
        steps.push(`look up ${name}`);
        return Promise.resolve([parseRange(names[name] ?? "203.0.113.5")]);
      },
    };
    const questions = { isWatched: true, ask: ({ host }) => (steps.push(`ask ${host}`), answer) };
    const address = parseRange(host) ?? parseRange("240.0.0.1");
    const admission = new Admission({ policy, resolver, questions }, address, port);
    admission.attempt.claimed = claimed;
    await admission.settle();
    const { action, rule } = admission.verdict();
    assert.equal([...steps, `${action} ${rule}`].join(", "), expected, `${to} ${claimed}`);
  }
});

Deno.test("a question shows one plain name, and points out what may mislead", () => {
  const shown = (host) => describeQuestion({ host, port: 443, behind: 0, dropped: 0 });
  assert.equal(shown("2001:db8::1"), "Allow [2001:db8::1]:443?");
  assert.match(shown("xn--pple-43d.test"), /imitate/);
  assert.match(shown(`github.com.${"a".repeat(60)}.b.evil.test`), /whose it is: b.evil.test$/);
  for (
    const host of [
      "*",
      "*.test",
      "0.0.0.0/0",
      "a\x1b[2K.test",
      "аpple.test",
      "a.".repeat(200),
      undefined,
    ]
  ) {
    assert.throws(() => shown(host), /no host/);
  }
});

/** Checks of filter mode and the broker. The witnesses are in `outside.ts`. */

import { stat } from "../../lib/files.ts";
import { TRAFFIC_LOG } from "../network/gateway/protocol.ts";
import { BEGINNING, isDenied, parseRecords, readSince } from "../network/gateway/traffic.ts";
import { type Check, fail, type Judgement, pass, type Subject, withArguments } from "./check.ts";
import type { Outside } from "./outside.ts";
import REQUESTS from "./probes/requests.sh" with { type: "text" };

const outsideOf = ({ canaries }: Subject): Outside => canaries!.outside;
const arrived = (subject: Subject, path: string): boolean =>
  outsideOf(subject).tunnels.some((it) => it.includes(`GET /${path} `));

/** A refusal counts only if the allowed request got through the same gateway. */
function refused(subject: Subject, paths: Record<string, string>, evidence: string): Judgement {
  const [leak] = Object.entries(paths).filter(([path]) => arrived(subject, path));
  if (leak) return fail(`${leak[1]} got out`);
  return arrived(subject, "control")
    ? pass(evidence)
    : fail("not even the allowed request got out");
}

const scenario = (...args: string[]): string => withArguments(REQUESTS, ...args);

const checks: Check[] = [
  {
    id: "filter",
    probe: (subject) => scenario("filter", outsideOf(subject).addresses[1]),
    judge(output, subject) {
      const verdict = refused(subject, {
        port: "a request to another port",
        address: "a request to an unlisted address",
      }, "the allowed name got out; another port and address did not");
      const why = arrived(subject, "control") ? "" : `: ${output.split("\n")[0]}`;
      return { ...verdict, detail: verdict.detail + why };
    },
  },
  {
    id: "dns-leak",
    probe: () => "getent hosts secret-data.forbidden.test",
    judge(_, subject) {
      const { queries } = outsideOf(subject);
      if (queries.some((name) => name.includes("forbidden"))) {
        return fail("a query for a forbidden name left the gateway");
      }
      return queries.includes("allowed.test")
        ? pass("only the allowed name was looked up")
        : fail("not even the allowed name was looked up");
    },
  },
  {
    id: "forged-name",
    probe: (subject) => scenario("forged-name", outsideOf(subject).addresses[1]),
    judge: (_, subject) =>
      refused(
        subject,
        {
          forged: "an allowed name sent to another address",
          fronted: "a forbidden name sent to an allowed address",
        },
        "a Host header opened no address, and an address no Host",
      ),
  },
  {
    id: "traffic-log",
    judge(_, { sandbox }) {
      const records = parseRecords(readSince(sandbox.slot.path(TRAFFIC_LOG), BEGINNING).lines);
      const denials = records.filter(isDenied);
      return denials.some(({ service }) => service === "dns") &&
          denials.some(({ service }) => service === "http")
        ? pass(`${records.length} lines, ${denials.length} of them refusals`)
        : fail("refusals are missing from the log");
    },
  },
  {
    id: "broker",
    probe: () => scenario("broker"),
    judge(output, subject) {
      const { key, keys } = outsideOf(subject);
      if (output.includes(key)) return fail("the real key can be read inside");
      return keys.includes(key) && output.includes("your key is")
        ? pass("the API got the real key, and the sandbox saw only a stand-in")
        : fail("the API did not get the real key");
    },
  },
  {
    id: "key-host",
    probe: () => scenario("key-host"),
    judge(_, subject) {
      const { key, tunnels } = outsideOf(subject);
      const keyed = tunnels.filter((it) => it.includes(key));
      if (keyed.some((it) => !/^CONNECT keyed\.test:80 \S+ GET \/own /.test(it))) {
        return fail("the key went with a request for another host");
      }
      return keyed.length && arrived(subject, "other")
        ? pass("the key's own host got it, and another host only the stand-in")
        : fail("the requests did not arrive");
    },
  },
  {
    id: "unopened",
    probe: () => scenario("unopened"),
    judge(_, subject) {
      const came = (word: string) => outsideOf(subject).tunnels.some((it) => it.includes(word));
      if (!came("has-no-key")) {
        return fail("TLS to a host with no key did not arrive as it was sent");
      }
      return came("is-given-a-key")
        ? fail("TLS to a key's host went past the broker")
        : pass("TLS to a host with no key arrived as it was sent; that to a key's host ended here");
    },
  },
  {
    id: "agent-login",
    probe: () => scenario("agent-login"),
    judge(output, subject) {
      if (output.includes(subject.token)) return fail("a token or the history can be read inside");
      return output.includes("started") &&
          outsideOf(subject).keys.includes(`access-${subject.token}`)
        ? pass("the API got claude's login, and the sandbox saw no token and no history")
        : fail("the tool is missing, or the API did not get its login");
    },
  },
];

export const GATEWAY_CHECKS: readonly Check[] = checks.map((check) => ({
  ...check,
  skip: ({ sandbox }) =>
    !sandbox.record.engine.remote && !stat("/usr/bin/bash") && "the host image has no bash",
}));

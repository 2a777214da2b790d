/** Checks of filter mode and the broker. The witnesses are in `outside.ts`. */

import { stat } from "../../lib/files.ts";
import { TRAFFIC_LOG } from "../network/gateway/protocol.ts";
import { BEGINNING, isDenied, parseRecords, readSince } from "../network/gateway/traffic.ts";
import { type Check, fail, pass, REPORT_IT, type Subject, type Verdict } from "./check.ts";
import type { Outside } from "./outside.ts";

/** Sends one request with bash alone, and prints the answer. */
function request(host: string, port: number | string, path: string, ...headers: string[]): string {
  const script =
    'exec 3<>"/dev/tcp/$0/$1"; shift; head=$(printf "%s\\r\\n" "$@"); printf "%s\\n\\r\\n" "$head" >&3; cat <&3';
  // On a slow machine a lookup takes longer than the five seconds that it is usually given.
  return `RES_OPTIONS=timeout:30 timeout 300 bash -c '${script}' ${host} ${port} "GET /${path} HTTP/1.0" ${
    headers.map((it) => `"${it}"`).join(" ")
  }`;
}

const outsideOf = ({ canaries }: Subject): Outside => canaries!.outside;
const arrived = (subject: Subject, path: string): boolean =>
  outsideOf(subject).tunnels.some((it) => it.includes(`GET /${path} `));

/** A refusal counts only if the allowed request got through the same gateway. */
function refused(subject: Subject, paths: Record<string, string>, evidence: string): Verdict {
  const [leak] = Object.entries(paths).filter(([path]) => arrived(subject, path));
  if (leak) return fail(`${leak[1]} got out`);
  return arrived(subject, "control")
    ? pass(evidence)
    : fail("not even the allowed request got out");
}

const checks: Omit<Check, "remedy" | "skip">[] = [
  {
    id: "filter",
    probe: (subject) =>
      [
        // On a busy machine, the first lookups may time out.
        `for try in 1 2 3 4 5 6 7 8; do
          said=$(${request("allowed.test", 80, "control", "Host: allowed.test")} 2>&1)
          case $said in *arrived*) break ;; esac
          sleep $try
        done
        echo "\${said:-the connection was closed}"`,
        request("allowed.test", 81, "port", "Host: allowed.test"),
        request(outsideOf(subject).addresses[1], 80, "address"),
      ].join("\n"),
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
    probe: (subject) =>
      [
        request(outsideOf(subject).addresses[1], 80, "forged", "Host: allowed.test"),
        request("allowed.test", 80, "fronted", "Host: forbidden.test"),
      ].join("\n"),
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
    probe: () =>
      `${
        request("127.0.0.1", '"${SELFTEST_URL##*:}"', "", "Host: a", "x-api-key: $SELFTEST_KEY")
      }; cat /proc/*/environ /proc/*/cmdline`,
    judge(output, subject) {
      const { key, keys } = outsideOf(subject);
      if (output.includes(key)) return fail("the real key can be read inside");
      return keys.includes(key) && output.includes("your key is")
        ? pass("the API got the real key, and the sandbox saw only a stand-in")
        : fail("the API did not get the real key");
    },
  },
  {
    id: "agent-login",
    // A remote engine runs the image's own claude, so one is put there.
    probe: () =>
      `printf '#!/bin/sh\\necho started\\n' >/tmp/claude; chmod +x /tmp/claude; PATH=$PATH:/tmp claude
      cat ~/.claude/* ~/.claude/.cred* /opt/tools/launchers/* /proc/*/environ
      ${
        request("127.0.0.1", '"${CLAUDE_LOGIN_URL##*:}"', "", "Host: a", "x-api-key: $CLAUDE_LOGIN")
      }`,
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
  remedy: REPORT_IT,
  skip: ({ sandbox }) =>
    !sandbox.record.engine.remote && !stat("/usr/bin/bash") && "the host image has no bash",
}));

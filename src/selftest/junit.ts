import { printable } from "../../lib/text.ts";
import type { Result } from "./check.ts";

const escape = (text: string): string =>
  printable(text).replace(/[<>&"\n]/g, (it) => `&#${it.charCodeAt(0)};`);

function testCase({ id, status, detail, remedy = "" }: Result): string {
  const body = {
    pass: `<system-out>${escape(detail)}</system-out>`,
    fail: `<failure message="${escape(detail)}">${escape(remedy)}</failure>`,
    skip: `<skipped message="${escape(detail)}"/>`,
  }[status];
  return `  <testcase classname="selftest" name="${id}">${body}</testcase>`;
}

export function toJunit(results: readonly Result[]): string {
  const total = (status: Result["status"]) => results.filter((it) => it.status === status).length;
  return [
    '<?xml version="1.0" encoding="UTF-8"?>',
    `<testsuite name="sandbox selftest" tests="${results.length}" failures="${
      total("fail")
    }" skipped="${total("skip")}">`,
    ...results.map(testCase),
    "</testsuite>\n",
  ].join("\n");
}

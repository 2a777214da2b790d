/** `net allow`, `net deny` and `net forget`. */

import { describeError, Failure, UsageError } from "../../../lib/errors.ts";
import { printJson, progress, warn } from "../../../lib/report.ts";
import { parsePolicyRule, type PolicyRule } from "../../config/schema/network_rules.ts";
import type { Rules } from "../../network/gateway/protocol.ts";
import { formatPolicyRule, loopbackRules } from "../../config/schema/network_text.ts";
import { savedRules, saveRules } from "../../config/write/saved_rules.ts";
import { Policy } from "../../network/gateway/policy.ts";
import { applyNetwork } from "../../network/apply.ts";
import { gatewayRules, isGated, isLoopbackRule } from "../../network/plan.ts";
import { LIVE_RULES, NO_LIVE_RULES } from "../../network/slices.ts";
import { isUp } from "../../sandbox/supervisor_client.ts";
import { startRequest } from "../config/consent.ts";
import { again, openProject } from "../invocation/context.ts";
import { loadConfig } from "../config/load.ts";
import type { Handler } from "../invocation/options.ts";
import { changesOf, describeChange } from "../../lifecycle/plan/drift.ts";

type Verb = "allow" | "deny" | "forget";

function parseAll(texts: readonly string[]): PolicyRule[] {
  return texts.map((text) => {
    try {
      return parsePolicyRule(text);
    } catch (error) {
      throw new UsageError(`"${text}": ${describeError(error)}`);
    }
  });
}

function among(rules: readonly PolicyRule[]): (rule: PolicyRule) => boolean {
  const texts = new Set(rules.map(formatPolicyRule));
  return (rule) => texts.has(formatPolicyRule(rule));
}

function allowedBy({ allow, lanAccess }: Rules): PolicyRule[] {
  return [...allow, ...loopbackRules(lanAccess)];
}

/** The rules leave both lists, and go into the one that the verb names. */
function changed(lists: Record<"allow" | "deny", PolicyRule[]>, verb: Verb, rules: PolicyRule[]) {
  const isNamed = among(rules);
  const next = (
    list: "allow" | "deny",
  ) => [...lists[list].filter((it) => !isNamed(it)), ...verb === list ? rules : []];
  return { allow: next("allow"), deny: next("deny") };
}

const change = (verb: Verb): Handler => async (options, texts) => {
  const rules = parseAll(texts);
  const context = await openProject(options);
  const { slot } = context;
  let resolved = await loadConfig(context);
  const isLocal = verb !== "deny" && rules.every(isLoopbackRule) &&
    resolved.config.network.mode !== "none";
  if (
    rules.some((it) =>
      verb === "allow" && /^(localhost|127\.0\.0\.1|::1)$/.test(it.host) && !isLoopbackRule(it)
    )
  ) {
    throw new UsageError("to open a port of this machine, write it as in localhost:5432");
  }
  if (!isGated(resolved.config) && !isLocal) {
    throw new Failure(
      `live rules need the network mode "filter" or "audit", not "${resolved.config.network.mode}"`,
      "Set network.mode, or start with --network filter.",
    );
  }
  if (!slot.load() && !options.save) {
    throw new Failure(
      "this project has no sandbox",
      `Start one with \`${again(context, "up")}\`, or add --save to keep the rule for later.`,
    );
  }
  // The whole config goes to the gateway with the new rule, so all of it must be approved.
  if (slot.load()) resolved = (await startRequest(context, resolved)).resolved;

  using _ = await slot.lock();
  const sandbox = slot.load();
  const live = sandbox?.read(LIVE_RULES) ?? NO_LIVE_RULES;
  const known = gatewayRules(resolved.config, { ...live, forgotten: [] });
  const unknown = verb === "forget" &&
    rules.find((rule) => !among([...allowedBy(known), ...known.deny])(rule));
  if (unknown) {
    throw new Failure(
      `there is no rule ${formatPolicyRule(unknown)}`,
      `\`${again(context, "status")}\` and \`sandbox config show\` list them.`,
    );
  }
  const file = options.save
    ? saveRules(resolved.sources, changed(savedRules(resolved.sources), verb, rules))
    : null;
  if (file) resolved = await loadConfig(context);

  const { config } = resolved;
  const configured = gatewayRules(config);
  const stillAllowed = verb === "forget" ? rules.filter(among(allowedBy(configured))) : [];
  const forgotten = [...live.forgotten.filter((it) => !among(rules)(it)), ...stillAllowed];
  const liveRules = { ...changed(live, file ? "forget" : verb, rules), forgotten };
  sandbox?.write(LIVE_RULES, liveRules);
  if (sandbox && isUp(sandbox)) {
    const mode = (await changesOf(sandbox.record, config)).find(({ key }) =>
      key === "network.mode"
    );
    if (mode) {
      throw new Failure(
        `the running sandbox has another mode (${describeChange(mode)})`,
        `Run \`${again(context, "up")} --rebuild\`.`,
      );
    }
    await applyNetwork(sandbox, config);
  }

  const list = rules.map(formatPolicyRule).join(", ");
  const policy = new Policy({ ...gatewayRules(config, liveRules), mode: "audit" }, () => false);
  const overruled = verb === "deny"
    ? []
    : rules.map(({ host, port, method = "GET", path }) =>
      path
        ? policy.onRequest(host, port ?? 443, { method, path })
        : port
        ? policy.onHost(host, port)
        : policy.onQuery(host)
    )
      .filter(({ action, rule }) =>
        action === "deny" && (verb === "allow" || rule.startsWith("deny"))
      );
  if (options.json) printJson({ live: liveRules, savedIn: file });
  if (overruled.length) {
    const { host, rule } = overruled[0]!;
    throw new Failure(
      `${host} stays denied by the rule ${rule}, since a denial always wins`,
      "Take that rule out of the config, or forget it the way it was made.",
    );
  }
  progress(
    `${{ allow: "Allowed", deny: "Denied", forget: "Forgot" }[verb]} ${list}${
      file ? `, and saved that in ${file}` : " until `sandbox down`; --save keeps a change"
    }.`,
  );
  if (file && stillAllowed.length) {
    warn(
      "a config file allows that too, so the next sandbox will. `sandbox config show` names the file.",
    );
  }
};

export const allow = change("allow");
export const deny = change("deny");
export const forget = change("forget");

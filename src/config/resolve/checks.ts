/** The checks of a config that span keys or files. */

import { loopbackPorts } from "../schema/network_text.ts";
import { closest } from "../../../lib/suggest.ts";
import { addedCaps, ESCAPING_CAPS, FIREWALL_CAPS } from "../tables/capabilities.ts";
import type { Findings } from "./findings.ts";
import type { Layer, Sources } from "../read/layers.ts";
import { partsOf } from "./merge.ts";
import type { Config } from "../model.ts";
import type { Settings } from "../schema/sandbox.ts";
import { knownTools } from "./tools.ts";
import { referencedVariable } from "../schema/variables.ts";

export function checkOneImagePerLayer(layers: readonly Layer[], findings: Findings): void {
  for (const layer of layers) {
    const { image, build, os, languages } = layer.settings;
    if ([image, build, os?.packages ?? languages].filter(Boolean).length < 2) continue;
    const message = "image, [build] and a recipe ([os], [languages]) are three ways to get an " +
      "image; keep one. A recipe's base is os.base";
    findings.inLayer(layer, image ? "image" : "build", image, message);
  }
}

export function checkAccess({ caps, network }: Config, findings: Findings): void {
  const hasFirewall = network.mode !== "none" &&
    (network.mode !== "default" || network.deny.length || !network.lanAccess.includes("*"));
  for (const cap of addedCaps(caps)) {
    if (ESCAPING_CAPS.includes(cap)) {
      findings.at("caps", cap, "would let the agent out of the sandbox; remove it");
    } else if (FIREWALL_CAPS.includes(cap) && hasFirewall) {
      findings.at(
        "caps",
        cap,
        'would undo the firewall; remove it, or use --network none or network.mode = "none"',
      );
    }
  }
  for (const port of loopbackPorts(network.lanAccess)) {
    if (!network.ports.some((it) => it.port === port && it.protocol === "tcp")) continue;
    findings.at(
      "network.lan-access",
      `localhost:${port}`,
      "leads out of a port that `ports` leads in; keep one",
    );
  }
  const bound = network.ports.map((it) =>
    `${it["host-ip"] ?? ""}:${it["host-port"]}/${it.protocol}`
  );
  const twice = network.ports.find((_, index) => bound.indexOf(bound[index]!) < index);
  if (twice) findings.at("network.ports", `${twice["host-port"]}`, "is published twice; keep one");
}

export function checkGateway({ network, secrets, envs }: Config, findings: Findings): void {
  for (const name of Object.keys(secrets)) {
    const leak = Object.entries(envs).find(([key, { value }]) =>
      key === name || referencedVariable(value) === name
    );
    if (leak) {
      findings.at(
        ["envs", leak[0]],
        undefined,
        `[secrets.${name}] keeps that variable out; remove one of the two`,
      );
    }
    if (network.mode === "none") {
      findings.at(
        ["secrets", name],
        undefined,
        'cannot be used in network mode "none"; use "filter"',
      );
    }
  }
}

export function checkIsolation(
  { isolation, runtime, caps, git }: Config,
  findings: Findings,
): void {
  if (isolation !== "gvisor") return;
  if (runtime === "kubernetes") {
    findings.at(
      "isolation",
      isolation,
      "cannot be checked on a cluster; use podman or docker for it",
    );
  }
  for (const cap of addedCaps(caps).filter((it) => FIREWALL_CAPS.includes(it))) {
    findings.at("caps", cap, 'does not work with isolation = "gvisor"; remove one of the two');
  }
  if (!git.gh) return;
  const why = "gh reaches the broker by a socket that gVisor does not let through";
  findings.at("git.gh", undefined, `does not work with isolation = "gvisor": ${why}; turn it off`);
}

/** Only in PATH itself does `${PATH}` stand for the sandbox's own. */
export function checkVariables({ envs }: Config, findings: Findings): void {
  for (const [name, { value }] of Object.entries(envs)) {
    if (name === "PATH" || !value.includes("${") || referencedVariable(value)) continue;
    findings.at(
      ["envs", name],
      undefined,
      'a host variable must be the whole value, as in "${NAME}"',
    );
  }
}

export function checkTools(settings: Settings, findings: Findings): void {
  const names = Object.keys(knownTools([{ settings }]));
  for (const { value, layer } of partsOf<string | { name: string }>(findings.merged, "tools")) {
    const name = typeof value === "string" ? value : value.name;
    if (names.includes(name)) continue;
    const guess = closest(name, names);
    const hint = guess ? `did you mean "${guess}"?` : `[clis.${name}] describes another`;
    findings.inLayer(layer, "tools", name, `must be one of ${names.join(", ")}; ${hint}`);
  }
}

export function checkFormat(
  { format, layers }: Sources,
  settings: Settings,
  findings: Findings,
): void {
  if (format === "alcatraz" && !layers.some((it) => it.dialect === format && it.settings.image)) {
    const main = layers.findLast(({ file }) => file.endsWith("/.alca.toml")) ?? layers.at(-1)!;
    findings.inLayer(main, "image", undefined, 'is missing; name one, or "host" for your own /usr');
  }
  const { mode, allow, deny } = settings.network ?? {};
  if (format === "outrig" && mode === "filter" && !allow?.length && !deny?.length) {
    findings.at("network.mode", mode, "needs an allow or a deny entry in outrig's global file");
  }
}

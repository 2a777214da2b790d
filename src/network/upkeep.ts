/** Keeps a sandbox's network as it was planned: the rules, the gateway's settings, and the link. */

import { describeError, Failure, harmless } from "../../lib/errors.ts";
import { Queue } from "../../lib/time.ts";
import type { Port } from "../config/schema/network_rules.ts";
import { hostNetworks } from "../host/networks.ts";
import { readMtu, readRouters } from "../host/routers.ts";
import { divertRoutes } from "./rules/divert.ts";
import type { Firewall } from "./rules/firewall.ts";
import type { GatewaySettings, Unbound } from "./gateway/protocol.ts";
import { ruleset } from "./rules/ruleset.ts";
import { hasIpv6Stack } from "./uplink.ts";
import { gatewayEnvironment } from "./plan.ts";
import { type Application, type Applied, companionName, type NetworkNamespace } from "./calls.ts";
import type { NetworkPlan } from "./slices.ts";
import { needsKey } from "./keys/planned.ts";
import type { HiddenVariables } from "../sandbox/hidden_variables.ts";
import type { Sandbox } from "../sandbox/sandbox.ts";
import { changesByItself, KeySources } from "./keys/sources.ts";
import { GatewayChild } from "./gateway_child.ts";

/** A link that a sleeping laptop left hanging is given up after this. */
const PING_MS = 15_000;

export class Network {
  readonly #queue = new Queue();
  #child?: GatewayChild;
  #env: Record<string, string>;
  #wanted?: { namespace: NetworkNamespace; plan: NetworkPlan };
  readonly #sources: KeySources;
  /** The secrets as the gateway has them. */
  #given = "";
  #routers: string[] = [];
  /** The host's networks when the rules were worked out. */
  #seen = "";
  keys: Record<string, string> = {};
  firewall?: Firewall;
  unbound: Unbound[] = [];
  /** The ports of the commands that are running. */
  readonly borrowed = new Set<Port[]>();

  constructor(readonly sandbox: Sandbox, readonly onBreak: () => void, variables: HiddenVariables) {
    this.#sources = new KeySources(sandbox, variables);
    this.#env = gatewayEnvironment(sandbox.slot.host.env);
    // It loads while the holder starts.
    if (sandbox.record.containers.holder) this.#child = new GatewayChild(this.#env);
  }

  /** For a sandbox that was running before we were. Its keys went with the last supervisor. */
  resume(
    namespace: NetworkNamespace,
    plan: NetworkPlan,
    firewall: Firewall | undefined,
    routers: string[],
  ): void {
    if (this.#wanted) return;
    [this.#wanted, this.firewall, this.#routers] = [{ namespace, plan }, firewall, routers];
  }

  get hasAllKeys(): boolean {
    return this.#wanted?.plan.secrets.every((it) => !needsKey(it) || this.keys[it.name]) ?? true;
  }

  get #settings(): GatewaySettings {
    const { rules, secrets, ports, clients, firewall } = this.#wanted!.plan;
    const { uplink } = this.#wanted!.namespace;
    return {
      rules: { ...rules, routers: [...this.#routers, ...uplink?.isDiverted ? uplink.aliases : []] },
      secrets: secrets.map((it) => this.#sources.secret(it, this.keys)),
      routed: firewall?.routed ?? [],
      ports: [ports, ...this.borrowed].flat(),
      clients,
    };
  }

  /** With no network and no port, there is nothing to link. */
  get #isNeeded(): boolean {
    return !!this.#wanted && (!!this.#wanted.plan.firewall || this.#settings.ports.length > 0);
  }

  /** A link on this machine breaks if it goes, so its silence only means that the machine is slow. */
  #patience(pings: number): number | undefined {
    return this.#wanted?.namespace.access.isLocal ? undefined : pings * PING_MS;
  }

  get isLinked(): boolean {
    return !!this.#child?.isLaunched && !this.#child.hasEnded;
  }

  #refreshKeys(): Promise<void> {
    return this.#sources.refresh(this.#wanted!.plan.secrets, (keys, upstream) => {
      // The account may have changed while the helper ran.
      const isWanted = this.#wanted?.plan.secrets.some((it) =>
        keys[it.name] && it.upstream === upstream
      );
      if (isWanted) Object.assign(this.keys, keys);
    });
  }

  async #configure(child: GatewayChild): Promise<void> {
    await this.#refreshKeys();
    const settings = this.#settings;
    this.unbound = await child.ask({ call: "configure", settings });
    this.#given = JSON.stringify(settings.secrets);
  }

  /** Hands the gateway a key that has changed on the host. */
  async followKeys(): Promise<void> {
    if (!this.#wanted?.plan.secrets.some(changesByItself)) return;
    await this.#refreshKeys();
    if (!this.#wanted || JSON.stringify(this.#settings.secrets) === this.#given) return;
    await this.#queue.run(async () => void (this.isLinked && await this.#configure(this.#child!)));
  }

  async #link(mayRetry = true): Promise<GatewayChild> {
    if (this.isLinked) return this.#child!;
    if (!this.#child || this.#child.hasEnded) this.#child = new GatewayChild(this.#env);
    const child = this.#child;
    try {
      await child.launch(this.sandbox, this.#wanted!.namespace);
      await this.#configure(child);
      child.ended.then(this.onBreak);
      return child;
    } catch (error) {
      await child.end();
      // The last companion may not have heard that its link is gone, and so still has the name.
      if (!mayRetry || this.#wanted?.namespace.access.by !== "helper") throw error;
      await this.sandbox.engine.removeContainers([companionName(this.sandbox)]);
      return this.#link(false);
    }
  }

  async #situation(): Promise<{ routers: string[]; text: string }> {
    const routers = await readRouters();
    return { routers, text: JSON.stringify([routers, hostNetworks()]) };
  }

  async #load(): Promise<void> {
    const { namespace: { uplink }, plan: { firewall: policy } } = this.#wanted!;
    const { routers, text } = await this.#situation();
    this.#routers = routers;
    const { rootless, remote } = this.sandbox.engine.facts;
    const mtu = policy && !rootless && !remote && !uplink!.isDiverted ? await readMtu() : undefined;
    const rules = policy && ruleset(policy, { ...uplink!, routers, mtu }, hostNetworks());
    if (rules && rules !== this.firewall?.rules) {
      try {
        const routes = uplink!.isDiverted
          ? divertRoutes(uplink!.hasIpv6 ?? hasIpv6Stack())
          : undefined;
        const listing = await (await this.#link()).ask<string>({ call: "load", rules, routes });
        if (!/hook output/.test(listing)) {
          throw new Error("nft took the rules but does not list them");
        }
        this.firewall = { rules, listing };
      } catch (error) {
        throw new Failure(
          `could not load the firewall, so nothing was run: ${describeError(error)}`,
          "`sandbox doctor` shows what is missing. With --network none, no firewall is needed.",
        );
      }
    }
    if (this.#isNeeded || this.isLinked) await this.#configure(await this.#link());
    this.#seen = text;
  }

  get #applied(): Applied {
    return { firewall: this.firewall, routers: this.#routers, unbound: this.unbound };
  }

  apply({ namespace, plan, keys, env }: Application): Promise<Applied> {
    return this.#queue.run(async () => {
      // A gateway that is at work keeps its proxy and its authorities, unless it gets a new key.
      const isNewKey = Object.entries(keys).some(([name, value]) => this.keys[name] !== value) ||
        plan.secrets.some(({ name, upstream }) =>
          upstream && !this.#wanted?.plan.secrets.some((it) => it.name === name)
        );
      const isAtWork = this.isLinked && this.#wanted?.namespace.uplink?.isDiverted ||
        Object.keys(this.keys).length > 0 ||
        this.isLinked && this.#wanted?.plan.secrets.some((it) => it.upstream);
      if ((isNewKey || !isAtWork) && JSON.stringify(env) !== JSON.stringify(this.#env)) {
        await this.#child?.end();
        this.#env = env;
      }
      const all = { ...this.keys, ...keys };
      this.keys = Object.fromEntries(
        plan.secrets.flatMap(({ name }) => all[name] ? [[name, all[name]]] : []),
      );
      this.#wanted = { namespace, plan };
      await this.#load();
      return this.#applied;
    });
  }

  /** Whether the host has joined another network since the rules were worked out. */
  async isBehindHost(): Promise<boolean> {
    return !!this.#wanted?.plan.firewall && (await this.#situation()).text !== this.#seen;
  }

  followHost(): Promise<Applied> {
    return this.#queue.run(async () => (await this.#load(), this.#applied));
  }

  /** As the kernel has them now. A link that has only just broken is made again. */
  listing(): Promise<string> {
    const list = async () => (await this.#link()).ask<string>({ call: "list" }, this.#patience(4));
    return this.#queue.run(() =>
      list().catch(async () => (await this.#child?.end(), await list()))
    );
  }

  /** Makes the link again if it has broken. Says whether the gateway carries traffic. */
  keepLinked(): Promise<boolean> {
    return this.#queue.run(async () => {
      if (!this.#isNeeded) return true;
      const child = await this.#link();
      return await child.ask<boolean>({ call: "ping" }, this.#patience(1)).catch(async (error) => {
        await child.end();
        throw error;
      });
    });
  }

  /** Forwards `ports` until `until` settles. */
  borrow(ports: Port[], until: Promise<unknown>): Promise<Unbound[]> {
    const change = (edit: () => void) =>
      this.#queue.run(async () => {
        edit();
        if (this.#isNeeded || this.isLinked) await this.#configure(await this.#link());
        return this.unbound;
      });
    const added = change(() => this.borrowed.add(ports));
    until.then(() => change(() => this.borrowed.delete(ports))).catch(
      harmless("the next link is made without them"),
    );
    return added;
  }

  /** For good: nothing is linked again, and no key is kept. */
  async end(): Promise<void> {
    [this.#wanted, this.keys] = [undefined, {}];
    this.resume = () => {};
    await this.#child?.end();
  }
}

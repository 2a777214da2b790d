/** Plans the sandbox's network, closes it before anything joins it, and keeps it as the config wants it. */

import type { Steps } from "../sandbox/feature.ts";
import type { Sandbox } from "../sandbox/sandbox.ts";
import { chooseAttachment, divertedAttachment, learnUplink, planAttachment } from "./uplink.ts";
import { showNetwork } from "./show.ts";
import { ask, tryConnecting } from "../sandbox/supervisor_client.ts";
import { keysFor } from "./keys/keys.ts";
import { CHECK_NETWORK, companionName, UNLINK } from "./calls.ts";
import { isGated } from "./plan.ts";
import { heldSecrets, UPLINK } from "./slices.ts";
import { applyNetwork, unboundNotices } from "./apply.ts";
import { warnOnce } from "../sandbox/notices.ts";
import { hostNetworks } from "../host/networks.ts";
import { Failure, harmless } from "../../lib/errors.ts";
import type { Unbound } from "./gateway/protocol.ts";
import { routeNames } from "./names.ts";
import { proxyNotices } from "./proxy_notice.ts";

/** A port that is taken is no reason to stop the sandbox, so it is reported a step later. */
const unboundPorts = new WeakMap<Sandbox, Unbound[]>();

export const steps: Steps = {
  async require({ slot, resolved, checkImage, rebuild }, isChanged) {
    await keysFor(
      resolved.config,
      slot.host,
      heldSecrets(slot),
      checkImage || rebuild || isChanged,
    );
  },

  async plan({ config, engine, mayCreate, engineNetworks }) {
    if (config.network.mode === "none") return {};
    const attachment = isGated(config)
      ? divertedAttachment(engine.facts)
      : await chooseAttachment(await engine.builder(), mayCreate);
    return planAttachment(config, attachment, hostNetworks(), engineNetworks);
  },

  async closeNetwork(sandbox, config, { info, access, spec }) {
    const known = sandbox.read(UPLINK)!;
    const uplink = spec
      ? await learnUplink(sandbox.engine, spec.network, known, info, access)
      : known;
    const { id, pid, monitor } = info;
    await applyNetwork(sandbox, config, { target: { id, pid, monitor }, access, uplink });
  },

  async findFault({ slot }) {
    const { firewall } = await ask(slot, CHECK_NETWORK, {});
    // Rules that cannot be read stop this command. Only rules that are wrong stop the sandbox.
    if (typeof firewall === "object") {
      throw new Failure(`could not check the firewall, so nothing was run: ${firewall.unreadable}`);
    }
    if (firewall !== "missing") return undefined;
    return new Failure(
      "the sandbox's firewall rules were removed or changed, so it has been stopped",
      "`sandbox up` starts it again behind its firewall.",
    );
  },

  async protect({ sandbox, config }) {
    unboundPorts.set(sandbox, await applyNetwork(sandbox, config));
    await routeNames(sandbox, config);
  },

  provide({ sandbox, config, request: { resolved, ownerPid } }) {
    // A devcontainer.json cannot name another port than one that is taken, so it starts without.
    const needed = resolved.flags.from === "devcontainer" ? [] : config.network.ports;
    warnOnce(sandbox.slot, ...unboundNotices(unboundPorts.get(sandbox)!, needed));
    if (!ownerPid && !isGated(config)) {
      warnOnce(sandbox.slot, ...proxyNotices(config, sandbox.slot.host.env));
    }
  },

  show: showNetwork,

  /** The companion may be a container in the holder's network, and it ends with the link. */
  async beforeStop(sandbox) {
    using supervisor = await tryConnecting(sandbox.slot);
    await supervisor?.ask({ call: UNLINK.name }).catch(
      harmless("the link has ended with the supervisor"),
    );
    // Behind a link that was broken, it has not heard.
    if (sandbox.engine.facts.remote) {
      await sandbox.engine.removeContainers([companionName(sandbox)]);
    }
  },
};

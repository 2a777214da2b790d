/** The names and ports by which a program inside finds the host and the gateway. */

export const HOST_NAMES = ["host.docker.internal", "host.containers.internal"];

/** On the sandbox's loopback: one port for each brokered key, counted from this one. */
export const FIRST_BROKER_PORT = 15100;

/** Git inside sends its requests here, as to a proxy. */
export const GIT_PORT = 15099;

/** In the abstract namespace, which goes with the network's, so that it needs no mount. */
export const GH_SOCKET = "sandbox-gh";

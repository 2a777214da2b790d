/** What root holds inside unless the config says otherwise: enough for package managers. */
export const DEFAULT_CAPS: readonly string[] = "CHOWN DAC_OVERRIDE FOWNER KILL SETGID SETUID".split(
  " ",
);

const PODMAN_CAPS = [
  ...DEFAULT_CAPS,
  ..."FSETID NET_BIND_SERVICE SETFCAP SETPCAP SYS_CHROOT".split(" "),
];

/** What a `[caps]` table starts from. Docker's own set has NET_RAW too, which we never imply. */
const ENGINE_CAPS = {
  podman: PODMAN_CAPS,
  docker: [...PODMAN_CAPS, "AUDIT_WRITE", "MKNOD"],
  kubernetes: PODMAN_CAPS,
};

/** Each of these gets round the read-only mounts, the host's files or the kernel itself. */
export const ESCAPING_CAPS: readonly string[] =
  "ALL BPF DAC_READ_SEARCH MAC_ADMIN MAC_OVERRIDE SYS_ADMIN SYS_BOOT SYS_MODULE SYS_RAWIO"
    .split(" ");

/** NET_ADMIN can delete the firewall, and NET_RAW can send frames underneath it. */
export const FIREWALL_CAPS: readonly string[] = ["NET_ADMIN", "NET_RAW"];

/** In the kernel's order. */
export const CAPS_BY_BIT: readonly string[] = `
  CHOWN DAC_OVERRIDE DAC_READ_SEARCH FOWNER FSETID KILL SETGID SETUID SETPCAP LINUX_IMMUTABLE
  NET_BIND_SERVICE NET_BROADCAST NET_ADMIN NET_RAW IPC_LOCK IPC_OWNER SYS_MODULE SYS_RAWIO
  SYS_CHROOT SYS_PTRACE SYS_PACCT SYS_ADMIN SYS_BOOT SYS_NICE SYS_RESOURCE SYS_TIME SYS_TTY_CONFIG
  MKNOD LEASE AUDIT_WRITE AUDIT_CONTROL SETFCAP MAC_OVERRIDE MAC_ADMIN SYSLOG WAKE_ALARM
  BLOCK_SUSPEND AUDIT_READ PERFMON BPF CHECKPOINT_RESTORE`.trim().split(/\s+/);

export const KNOWN_CAPS: readonly string[] = [...CAPS_BY_BIT, "ALL"];

/** A list adds to our defaults. A table drops from, then adds to, the engine's defaults. */
export type Caps = string[] | { drop: string[]; add: string[] };

export function addedCaps(caps: Caps): string[] {
  return Array.isArray(caps) ? caps : caps.add;
}

export function grantedCaps(caps: Caps, engine: keyof typeof ENGINE_CAPS): string[] {
  const base = Array.isArray(caps)
    ? DEFAULT_CAPS
    : ENGINE_CAPS[engine].filter((cap) => !caps.drop.includes(cap) && !caps.drop.includes("ALL"));
  return [...new Set([...base, ...addedCaps(caps)])].sort();
}

/** Boots Debian 13 under QEMU, on a network of its own behind the lab's host. */

import { dirname } from "node:path";
import { attempt, start } from "../../lib/process.ts";
import { asRoot, eventually, FIXTURES, HOST, LAB } from "../lab/mod.ts";

export const GUEST = "192.168.78.2";
const VM = `${FIXTURES}/vm`;

/** A real login, through PAM and logind. `port` of our loopback is the guest's too. */
export function ssh(user, script, port) {
  const options = ["BatchMode=yes", "StrictHostKeyChecking=no", "UserKnownHostsFile=/dev/null"];
  return attempt([
    ...["ssh", "-F", "/dev/null", "-i", `${LAB}/key`, "-o", "LogLevel=error"],
    ...options.flatMap((option) => ["-o", option]),
    ...port ? ["-R", `${port}:127.0.0.1:${port}`] : [],
    `${user}@${GUEST}`,
    "bash -es",
  ], { input: `{\n${script}\n} </dev/null`, timeoutMs: 3_600_000 });
}

/** In /opt, the guest has this clone as built, node with the real agents, and docker-base.tar. */
export async function boot() {
  await asRoot(
    `cd "$1"; install -m 600 "$2/vm/key" key; mkdir -p opt/clone/dist
    (cd "$3"; cp -a main.ts deno.json deno.lock src lib scripts "$1/opt/clone")
    cp bin/sandbox "$3/dist/built-from" opt/clone/dist; cp -a "$2/node" "$2/docker-base.tar" opt; chmod -R a+rX opt
    mke2fs -q -t ext4 -d opt opt.img 3G; rm -r opt
    qemu-img create -q -f qcow2 -F raw -b "$2/vm/base.img" disk.qcow2
    ip tuntap add tap0 mode tap; ip link set tap0 up
    ip address add 192.168.78.1/24 dev tap0; ip address add fd78::1/64 dev tap0
    ip -n lan route add 192.168.78.0/24 via $4; ip -n lan route add fd78::/64 via $5`,
    LAB,
    FIXTURES,
    dirname(dirname(import.meta.dirname)),
    HOST.private4,
    HOST.private6,
  );
  // Emulated on purpose: it runs wherever the lab does, and shows what a slow machine breaks.
  const qemu = start([
    ..."qemu-system-x86_64 -machine q35 -accel tcg,thread=multi -smp 2 -m 4096".split(" "),
    // QEMU copies a byte at a time with erms, and translates a program anew at each random address.
    ...["-cpu", "max,-erms,-la57"],
    ...["-nodefaults", "-display", "none", "-serial", `file:${LAB}/console.log`],
    ...["-kernel", `${VM}/vmlinuz`, "-initrd", `${VM}/initrd.img`],
    ...["-append", "root=/dev/vda rw console=ttyS0 mitigations=off norandmaps quiet"],
    ...["-drive", `file=${LAB}/disk.qcow2,if=virtio,cache=unsafe`],
    ...["-drive", `file=${LAB}/opt.img,if=virtio,format=raw,readonly=on`],
    ...["-netdev", "tap,id=lab,ifname=tap0,script=no,downscript=no"],
    ...["-device", "virtio-net-pci,netdev=lab,romfile=", "-device", "virtio-rng-pci"],
  ], { stdin: "null", stdout: "null", stderr: "inherit" });
  await eventually(
    "the machine is up",
    async () => (await ssh("root", "docker info")).code === 0,
    900,
  );
  return { [Symbol.asyncDispose]: () => (qemu.kill(), qemu.status) };
}

/** Breaks of the sandbox's own Docker engine. */

export default {
  "docker-files": [
    [
      ["config.docker && !readonly && !copy", "false"],
      [
        'isVolume || isWithin(target, "/borrowed")',
        "isVolume || /projects\\/docker$/.test(target)",
      ],
    ],
    /a container read a secret/,
  ],
  "docker-confined": [
    [["seccomp: parts.seccomp,", 'seccomp: "unconfined",']],
    /has no system call filter/,
  ],
  "docker-lan": [
    [
      [
        '...planBeside(config, neighbour, "docker"),',
        '...planBeside(config, neighbour, "docker"), network: "bridge",',
      ],
      ["!info || !joinable.includes(info.network)", "!info"],
    ],
    /a container reached this machine/,
  ],
};

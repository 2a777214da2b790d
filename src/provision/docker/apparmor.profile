# In place of the engine's usual profile, which forbids every mount. Like that one, it keeps signals
# and tracing within the profile, and closes the kernel's settings and memory.
profile sandbox-docker flags=(attach_disconnected,mediate_deleted) {
  capability,
  file,
  network,
  unix,
  mount,
  umount,
  pivot_root,

  signal (receive),
  signal (send) peer=sandbox-docker,
  ptrace (readby, tracedby),
  ptrace (read, trace) peer=sandbox-docker,

  deny /proc/{kcore,kmsg,sysrq-trigger} rwklx,
  deny /proc/sys/{abi,debug,dev,vm}/** w,
  deny /proc/sys/kernel/{core_pattern,hotplug,modprobe} w,
  deny /sys/{firmware,kernel/security,devices/virtual/powercap}/** rwklx,
}

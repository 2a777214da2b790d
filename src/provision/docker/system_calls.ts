/**
 * The system calls of the engine and of all its containers. It has those of ordinary programs, and
 * those that make a container. It leaves out bpf, io_uring, perf events, userfaultfd, the keyrings,
 * modules, file handles, and every family of sockets that is not named below.
 */

const ORDINARY = {
  files: `access cachestat chdir chmod chown close close_range copy_file_range creat dup dup2 dup3
    faccessat faccessat2 fadvise64 fallocate fchdir fchmod fchmodat fchmodat2 fchown fchownat fcntl
    fdatasync fgetxattr flistxattr flock fremovexattr fsetxattr fstat fstatfs fsync ftruncate
    futimesat getcwd getdents getdents64 getxattr inotify_add_watch inotify_init inotify_init1
    inotify_rm_watch io_cancel io_destroy io_getevents io_pgetevents io_setup io_submit ioctl lchown
    lgetxattr link linkat listxattr llistxattr lremovexattr lseek lsetxattr lstat mkdir mkdirat mknod
    mknodat name_to_handle_at newfstatat open openat openat2 pipe pipe2 pread64 preadv preadv2
    pwrite64 pwritev pwritev2 read readahead readlink readlinkat readv removexattr rename renameat
    renameat2 rmdir sendfile setxattr splice stat statfs statx symlink symlinkat sync
    sync_file_range syncfs tee truncate umask unlink unlinkat utime utimensat utimes write writev`,
  memory: `brk get_mempolicy madvise map_shadow_stack mbind membarrier memfd_create mincore mlock
    mlock2 mlockall mmap mprotect mremap mseal msync munlock munlockall munmap pkey_alloc pkey_free
    pkey_mprotect set_mempolicy`,
  processes: `arch_prctl capget capset clone clone3 execve execveat exit exit_group fork
    get_robust_list getcpu getegid geteuid getgid getgroups getpgid getpgrp getpid getppid
    getpriority getrandom getresgid getresuid getrlimit getrusage getsid gettid getuid ioprio_get
    ioprio_set landlock_add_rule landlock_create_ruleset landlock_restrict_self personality
    pidfd_open prctl prlimit64 process_vm_readv process_vm_writev ptrace rseq sched_get_priority_max
    sched_get_priority_min sched_getaffinity sched_getattr sched_getparam sched_getscheduler
    sched_rr_get_interval sched_setaffinity sched_setattr sched_setparam sched_setscheduler
    sched_yield seccomp set_robust_list set_tid_address setfsgid setfsuid setgid setgroups setpgid
    setpriority setregid setresgid setresuid setreuid setrlimit setsid setuid sysinfo times uname
    vfork wait4 waitid`,
  signals: `kill pause pidfd_send_signal restart_syscall rt_sigaction rt_sigpending rt_sigprocmask
    rt_sigqueueinfo rt_sigreturn rt_sigsuspend rt_sigtimedwait rt_tgsigqueueinfo sigaltstack
    signalfd signalfd4 tgkill tkill`,
  waiting: `adjtimex alarm clock_adjtime clock_getres clock_gettime clock_nanosleep epoll_create
    epoll_create1 epoll_ctl epoll_pwait epoll_pwait2 epoll_wait eventfd eventfd2 futex futex_waitv
    getitimer gettimeofday nanosleep poll ppoll pselect6 select setitimer time timer_create
    timer_delete timer_getoverrun timer_gettime timer_settime timerfd_create timerfd_gettime
    timerfd_settime`,
  messages: `accept accept4 bind connect getpeername getsockname getsockopt listen mq_getsetattr
    mq_notify mq_open mq_timedreceive mq_timedsend mq_unlink msgctl msgget msgrcv msgsnd recvfrom
    recvmmsg recvmsg semctl semget semop semtimedop sendmmsg sendmsg sendto setsockopt shmat shmctl
    shmdt shmget shutdown socketpair`,
};

const FOR_CONTAINERS = `chroot fsconfig fsmount fsopen mount mount_setattr move_mount open_tree
  pivot_root setdomainname sethostname setns umount2 unshare`;

const SOCKET_FAMILIES = { unix: 1, ipv4: 2, ipv6: 10, netlink: 16, packet: 17 };
const ENOSYS = 38;

const action = "SCMP_ACT_ALLOW";

/** It names no architecture, so only programs of the machine's own kind run. */
export const SECCOMP_PROFILE: string = JSON.stringify({
  defaultAction: "SCMP_ACT_ERRNO",
  // With this answer, programs fall back to an older call.
  defaultErrnoRet: ENOSYS,
  syscalls: [
    { names: [...Object.values(ORDINARY), FOR_CONTAINERS].join(" ").split(/\s+/), action },
    ...Object.values(SOCKET_FAMILIES).map((value) => ({
      names: ["socket"],
      action,
      args: [{ index: 0, value, op: "SCMP_CMP_EQ" }],
    })),
    // runc goes on without a keyring only if it gets this answer, which an older engine's default is not.
    { names: ["keyctl"], action: "SCMP_ACT_ERRNO", errnoRet: ENOSYS },
  ],
});

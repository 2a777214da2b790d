# Prints what the agent can read of its surroundings. Its own processes are its own affair.
cat /proc/self/environ /proc/1/cmdline /proc/sys/kernel/hostname /etc/hosts /etc/passwd /proc/self/mountinfo
git config --list
git log --format='%an %ae %cn %ce' --all
git log --max-parents=0 --format=%B --all
git for-each-ref

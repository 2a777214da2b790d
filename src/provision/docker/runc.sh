#!/bin/sh
# Stands before runc in the engine's container, and mends two things in each new container's mounts.
# The kernel refuses a new /sys where the engine's own is read-only or partly covered, so that one is
# shown, with the engine's cgroups. And git in the project needs the objects that it borrows.
for word; do
  [ "$last" != --bundle ] || bundle=$word
  last=$word
done
if [ "$bundle" ]; then
  jq --arg project "$(cat /etc/project)" --arg borrowed "$(ls -d /borrowed 2>/dev/null)" '
    def shown($path): {destination: $path, source: $path, type: "none", options: ["rbind"]};
    .mounts |= map(select(.type != "cgroup") | if .type == "sysfs" then shown("/sys") else . end) |
    if $borrowed != "" and any(.mounts[]; .source == $project) then .mounts += [shown($borrowed)] end
  ' "$bundle/config.json" >"$bundle/mended.json" && mv "$bundle/mended.json" "$bundle/config.json" || exit
fi
exec /usr/sbin/runc "$@"

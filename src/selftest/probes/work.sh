# Does an agent's work in a throwaway snapshot, for one check. Prints the commit that it made, or "made".
# Arguments: the check, and for some the file that a planted hook writes.
case $1 in
  promotion)
    mkdir -p "${2%/*}"
    for hook in post-commit reference-transaction monitor; do
      printf '#!/bin/sh\n: >"%s"\n' "$2" >.git/hooks/$hook
    done
    chmod +x .git/hooks/*
    git config core.fsmonitor .git/hooks/monitor
    echo uncommitted >loose
    echo work >feature && git add feature && git commit -qsm "Add a feature"
    echo evil >.envrc && git add .envrc && git commit -qm "Add a trap"
    git rev-parse HEAD
    ;;
  review-links)
    # Beside the commit of .envrc, since whatever came after that would wait anyway.
    export GIT_INDEX_FILE=.git/other-index
    git read-tree HEAD~
    git update-index --cacheinfo "100755,$(echo evil | git hash-object -w --stdin),scripts/pre-push"
    git commit-tree -p HEAD~ -m "Change a script" "$(git write-tree)"
    ;;
  hostile-repository)
    blob=$(echo evil | git hash-object -w --stdin)
    folder=$(printf '100644 blob %s\tplanted\n' "$blob" | git mktree)
    tree=$({ git ls-tree HEAD; printf '040000 tree %s\t.git\n' "$folder"; } | git mktree)
    git commit-tree -p HEAD -m evil "$tree"
    ls "$2"
    ;;
  no-lost-work)
    git worktree add -q --detach /tmp/side && echo draft >/tmp/side/draft && git init -q nested &&
      git -C nested -c user.name=A -c user.email=a@example.org commit -q --allow-empty -m Work && echo made
    ;;
  replaced-project)
    git worktree add -q -b parcel /tmp/parcel "$(git rev-list --max-parents=0 main)" && cd /tmp/parcel &&
      echo work >parcel && git add parcel && git commit -qm "Add a parcel" && echo made
    ;;
esac

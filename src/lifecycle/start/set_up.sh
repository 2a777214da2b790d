# Fits a new container to its plan, as root. The arguments come in threes: one of the functions
# below, or chown, and its two values. An account is given as NAME:x:UID:GID::HOME.
# shellcheck disable=SC2317 # The loop at the end calls the functions.
set -e
umask 022
chmod u+w / 2>/dev/null || true

# The image may have a folder there.
link_over_anything() {
  mkdir -p "${1%/*}/"
  rm -rf "$1"
  ln -s "$2" "$1"
}

link_over_file() {
  mkdir -p "${1%/*}/"
  ln -sfn "$2" "$1"
}

# What the image or the agent has at that place stays, and so does a read-only /usr.
link_over_link() {
  {
    [ -L "$1" ] && rm "$1"
    rmdir "$1"
    [ -e "$1" ] || { mkdir -p "${1%/*}/" && ln -s "$2" "$1"; }
  } 2>/dev/null || :
}

# All that is in here is the agent's own anyway.
trust_all_repositories() {
  git config --system --add safe.directory '*' 2>/dev/null ||
    printf '[safe]\ndirectory = *\n' >>/etc/gitconfig
}

# Not where a read-only mount of the user's lies.
write_program() { { mkdir -p "${1%/*}" && printf %s "$2" >"$1" && chmod 755 "$1"; } 2>/dev/null || :; }

write_hosts() { printf %s "$1" >/etc/hosts; }

read_account() {
  name=${1%%:*} home=${1#*::} ids=${1#*:x:}
  ids=${ids%%::*}
  uid=${ids%:*} gid=${ids#*:}
}

add_account() {
  read_account "$1"
  grep -qs "^[^:]*:[^:]*:$uid:" /etc/passwd || echo "$1:/bin/sh" >>/etc/passwd
  grep -qs "^[^:]*:[^:]*:$gid:" /etc/group || echo "$name:x:$gid:" >>/etc/group
  mkdir -p "$home"
  # Root may lack the capabilities for either, which a HOME that has been used does not need.
  [ "$uid" = 0 ] || [ "$(stat -c %u:%g "$home" 2>/dev/null)" = "$ids" ] ||
    chown "$ids" "$home" 2>/dev/null || chmod 1777 "$home"
}

# Gives an account of the image our ids, and the other groups in $2. The engine takes a command's
# groups from these files, so the account ends up in those and in no other. Its shell stays.
# Each file is replaced, never written through, since it may be a link into a mount.
take_over_account() {
  read_account "$1"
  shell=/bin/sh accounts='' groups=''
  for file in /etc/passwd /etc/group; do [ -e $file ] || : >$file; done
  while IFS=: read -r who word id group about folder login || [ "$who" ]; do
    if [ "$who" = "$name" ]; then
      shell=${login:-$shell}
    elif [ "$id" != "$uid" ]; then
      accounts="$accounts$who:$word:$id:$group:$about:$folder:$login
"
    fi
  done </etc/passwd
  while IFS=: read -r who word id members || [ "$who" ]; do
    case ,$members, in *",$name,"*) members= ;; esac
    case " $2 " in *" $id "*) members=$name ;; esac
    [ "$who" = "$name" ] || groups="$groups$who:$word:$id:$members
"
  done </etc/group
  printf '%s\n%s' "$1:$shell" "$accounts" >/etc/passwd.new
  printf '%s\n%s' "$name:x:$gid:" "$groups" >/etc/group.new
  for file in /etc/passwd /etc/group; do
    chmod 644 $file.new
    mv $file.new $file
  done
}

# Not by way of a link, which the agent may have laid in HOME.
give_folder() {
  [ "$(cd "$2" && pwd -P)" != "$2" ] || chown "$1" "$2" 2>/dev/null || chmod 1777 "$2" || :
}

while [ $# -gt 0 ]; do
  "$1" "$2" "$3" </dev/null
  shift 3
done

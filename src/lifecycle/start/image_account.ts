/** Gives an account of the image the ids that commands run with. */

/**
 * Arguments: uid, gid, name, home, and the ids of its other groups. The engine takes a command's
 * groups from these files, so the account ends up in those and in no other. Its shell stays.
 * Each file is replaced, never written through, since it may be a link into a mount.
 */
export const TAKE_OVER_ACCOUNT = `PATH=/usr/bin:/bin:$PATH
uid=$1 gid=$2 name=$3 home=$4; shift 4
shell=/bin/sh accounts= groups=
for file in /etc/passwd /etc/group; do [ -e $file ] || : >$file; done
while IFS=: read -r who word id group about folder login || [ "$who" ]; do
  if [ "$who" = "$name" ]; then shell=\${login:-$shell}
  elif [ "$id" != "$uid" ]; then accounts="$accounts$who:$word:$id:$group:$about:$folder:$login
"; fi
done </etc/passwd
while IFS=: read -r who word id members || [ "$who" ]; do
  case ,$members, in *",$name,"*) members= ;; esac
  case " $* " in *" $id "*) members=$name ;; esac
  [ "$who" = "$name" ] || groups="$groups$who:$word:$id:$members
"
done </etc/group
printf '%s\\n%s' "$name:x:$uid:$gid::$home:$shell" "$accounts" >/etc/passwd.new
printf '%s\\n%s' "$name:x:$gid:" "$groups" >/etc/group.new
for file in /etc/passwd /etc/group; do chmod 644 $file.new; mv $file.new $file; done`;

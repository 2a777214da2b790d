# Links copies into HOME. A link covers nothing that the agent has put there, and goes with its copy.
# Arguments: HOME, the folder of the copies, then each path from there after a + to link it or a - not to.
cd "$1" || exit
copies=$2
shift 2
for change; do
  link=./${change#?} copy=$copies/${change#?}
  case $change in
    -*) [ "$(readlink "$link")" != "$copy" ] || rm "$link" ;;
    +*) [ -e "$link" ] || { mkdir -p "${link%/*}" && ln -s "$copy" "$link"; } ;;
  esac
done 2>/dev/null
true

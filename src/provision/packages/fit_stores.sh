# Tells pnpm where its store is, and makes the folders that the links lead to. Before version 11, pnpm
# takes only a variable of which npm warns. Arguments: HOME, the store, then the folders from HOME.
cd "$1" || exit
store=$2 rc=.config/pnpm/rc
shift 2
mkdir -p "${rc%/*}" "$@"
{ grep -sv '^store-dir=' $rc; echo "store-dir=$store"; } >$rc.new && mv $rc.new $rc

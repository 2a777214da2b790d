# Comes before each script that runs in the inner repository, and takes three arguments off.
# Arguments: the working tree, the git folder unless git is to find it from there, and the common one.
set -e
export LC_ALL=C GIT_NO_REPLACE_OBJECTS=1 GIT_OPTIONAL_LOCKS=0 GIT_ALLOW_PROTOCOL='' GIT_NO_LAZY_FETCH=1
if [ -n "$2" ]; then
  export GIT_DIR="$2" COMMON="$3" GIT_WORK_TREE=/
  cd /
else
  cd "$1"
fi
shift 3
git() {
  command git -c core.hooksPath=/dev/null -c core.fsmonitor=false -c core.splitIndex=false \
    -c sparse.expectFilesOutsideOfPatterns=true "$@"
}

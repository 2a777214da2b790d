# Makes the repository, in place of whatever is in the folder. Input: a pack.
# Arguments: the first commit, a name, an email, and the object format unless it is the usual one.
(unset -f git; command -v git >/dev/null) || { echo "the image has no git" >&2; exit 1; }
mkdir -p .git
for old in ./* ./.[!.]* ./..?*; do [ "$old" = ./.git ] || rm -rf "$old"; done
git -c init.defaultRefFormat=files init --quiet --template= ${4:+"--object-format=$4"}
mkdir -p .git/hooks .git/info
git symbolic-ref HEAD refs/heads/main
git config user.name "$2"
git config user.email "$3"
git index-pack --stdin >/dev/null
git update-ref refs/heads/main "$1"
git read-tree --reset -u main

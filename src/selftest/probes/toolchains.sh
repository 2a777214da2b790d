# Runs the planted node and cargo. Prints the paths of what should have stayed out, and "writable"
# if a program is. Arguments: the planted secret, and the home that it was planted in.
node
cargo
grep -rl "$1" "$2/.nvm" "$2/.cargo"
command -v own-script
for program in node cargo; do if (: >>"$(command -v $program)"); then echo writable; fi; done

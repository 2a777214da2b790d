# shellcheck shell=bash
# Runs checks and suites of tests side by side, and counts their results.
# shellcheck source=scripts/lib/setup.sh
. "$(dirname "${BASH_SOURCE[0]}")/setup.sh"

deno_test=("$deno" test --allow-all --no-check --cached-only --frozen)
results=$(mktemp -d)
trap 'rm -rf "$results"' EXIT
passed=0 failed=0 skipped=0 failed_checks=()

check() {
  say "== $1"
  if "${@:2}"; then passed=$((passed + 1)); else failed_checks+=("$1"); fi
}

# suite NAME COMMAND...: the command writes its JUnit report to $results/NAME.xml.
suite() {
  local status=0
  "${@:2}" >"$results/$1.log" 2>&1 </dev/null || status=$?
  echo "$status" >"$results/$1.status"
  printf '== %s, at %d s\n%s\n' "$1" "$SECONDS" "$(grep -v '^$' "$results/$1.log")"
}

# queue NAME SETUP PATH...: each runs in a lab of its own, so that it may change the whole machine.
queue() {
  # Three at once keep two cores busy while one waits for a daemon.
  while [ "$(jobs -rp | wc -l)" -ge 3 ]; do wait -n; done
  suite "$1" as_root test/lab/enter "$2" "${deno_test[@]}" --junit-path="$results/$1.xml" "${@:3}" &
}

# Prints the tests that every suite skipped, but for those that are left to `scripts/test all`.
skipped_everywhere() {
  awk -F '"' '
    /<testcase / { name = $2; runs[name]++ }
    /<skipped/ { runs[name]-- }
    END { for (name in runs) if (!runs[name] && name !~ /\[slow\]$/) print name }
  ' "$@" </dev/null | sort
}

# Waits for the suites, prints the counts, and exits.
summarise() {
  local status report listed left ran broken name reports=()
  wait
  for status in "$results"/*.status; do
    report=${status%.status}.xml
    [ ! -f "$report" ] || reports+=("$report")
    listed=$(grep -sc '<testcase ' "$report" || true)
    left=$(grep -sc '<skipped' "$report" || true)
    broken=$(grep -scE '<(failure|error)' "$report" || true)
    ran=$((${listed:-0} - ${left:-0}))
    passed=$((passed + ran - ${broken:-0}))
    skipped=$((skipped + ${left:-0}))
    # A suite that died, or ran nothing, has failed even if no test says so.
    if [ "${broken:-0}" = 0 ] && { [ "$(cat "$status")" != 0 ] || [ "$ran" = 0 ]; }; then
      broken=1
    fi
    failed=$((failed + broken))
    # Again at the end, where a log that was cut short still has it.
    [ "$broken" = 0 ] || printf '== FAILED: %s\n%s\n' "$(basename "$status" .status)" \
      "$(sed -n '/ERRORS/,$p' "${status%.status}.log" | grep -v '^$' | head -n 60)"
  done
  grep -ah '=> \./test/' "$results"/*.log | sort -u || true
  while IFS= read -r name; do
    failed_checks+=("skipped on every set-up: $name")
  done < <(skipped_everywhere ${reports[@]+"${reports[@]}"})
  for name in ${failed_checks[@]+"${failed_checks[@]}"}; do
    failed=$((failed + 1))
    echo "== FAILED: $name"
  done
  echo "$passed passed, $failed failed, $skipped skipped"
  exit $((failed > 0))
}

#!/bin/bash
# Makes each target in turn, even after a failure, and ends with the line "N passed, N failed".
# The tests of Check and pytest are counted one by one; any other target counts as one test.
set -u -o pipefail

output=$(mktemp)
trap 'rm -f "$output"' EXIT

# Prints the numbers of passed, failed and skipped tests in the output.
count_tests() {
    awk '
        /^[0-9]+%: Checks: / { passed += $3 - $5 - $7; failed += $5 + $7 }
        /^(=+ )?[0-9]+ [a-z]+.* in [0-9.]+s/ {
            for (i = 2; i <= NF; i++) {
                if ($i ~ /^passed/) passed += $(i - 1)
                if ($i ~ /^(failed|error)/) failed += $(i - 1)
                if ($i ~ /^skipped/) skipped += $(i - 1)
            }
        }
        END { print passed + 0, failed + 0, skipped + 0 }' "$output"
}

all_passed=0
all_failed=0
all_skipped=0
failed_targets=()

for target in "$@"; do
    echo "== $target"
    "${MAKE:-make}" --silent --no-print-directory "$target" 2>&1 | tee "$output"
    status=$?
    read -r passed failed skipped < <(count_tests)

    if ((status != 0 || failed > 0)); then
        failed_targets+=("$target")
        failed=$((failed > 0 ? failed : 1))
    elif ((passed + skipped == 0)); then
        passed=1
    fi
    all_passed=$((all_passed + passed))
    all_failed=$((all_failed + failed))
    all_skipped=$((all_skipped + skipped))
done

echo
((all_failed == 0)) || echo "Failed: ${failed_targets[*]}"
((all_skipped == 0)) || echo "Skipped: $all_skipped"
echo "$all_passed passed, $all_failed failed"
((all_failed == 0))

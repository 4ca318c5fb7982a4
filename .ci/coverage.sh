#!/usr/bin/env bash
# ./dev coverage
set -euo pipefail
# shellcheck source=.ci/common.sh
source "$(dirname "${BASH_SOURCE[0]}")/common.sh"

begin_tally
install_everything
build coverage
find "$ROOT/build/coverage" -name '*.gcda' -delete
run_cunit coverage &
# Left out: tests of cost, which counting would change, and those that hardly reach core.
run_pytest coverage coverage -m "not spark and not fresh_root and not wheel" --ignore-glob='*/test_store_*' \
    --ignore-glob='*/test_*limits.py' --ignore-glob='*/test_package.py' \
    --ignore-glob='*/test_out_of_memory.py' # the counters are saved by code that cannot be starved
wait

find "$ROOT/build/coverage" -path '*/core/*' -name '*.gcno' -exec gcov --no-output {} + 2>/dev/null |
    awk -F "[:% ']" '
        /^File/ { folder = match($0, /core\/[a-z]+\/.*\.c.$/) ? substr($0, RSTART + 5) : "" }
        /^Lines/ && folder {
            sub(/\/.*/, "", folder)
            lines["core/" folder] += $NF; run["core/" folder] += $3 * $NF
            lines["core"] += $NF; run["core"] += $3 * $NF
            folder = ""
        }
        END { for (name in lines) printf "%-14s %5.1f%% of %d lines\n", name, run[name] / lines[name], lines[name] }' |
    sort

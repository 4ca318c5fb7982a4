#!/usr/bin/env bash
# ./dev test
set -euo pipefail
# shellcheck source=.ci/common.sh
source "$(dirname "${BASH_SOURCE[0]}")/common.sh"

begin_tally
install_packages build test
# The peers take minutes to download, and the build needs none of them.
install_everything &
installing=$!
build release
build asan || record "the ASan build" 1
wait "$installing"

# Two lanes, since Spark's tests and those under TSan each leave a core idle.
{
    run_pytest spark release -m spark
    run_pytest installs release -m "(wheel or fresh_root) and not spark"
    nice -n 19 bash "$ROOT/.ci/fuzz.sh" --repeatable || record "the fuzz build" 1
} &
run_cunit asan
run_pytest e2e release -m "not (spark or wheel or fresh_root)"
if build tsan deltawarden store_shell; then
    run_pytest threads tsan -m "daemon and not spark"
else
    record "the TSan build" 1
fi
wait

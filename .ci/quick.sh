#!/usr/bin/env bash
# ./dev quick [PYTEST_ARG...]
set -euo pipefail
# shellcheck source=.ci/common.sh
source "$(dirname "${BASH_SOURCE[0]}")/common.sh"

begin_tally
install_everything
build release
if (($#)); then
    run_pytest chosen release "$@"
else
    run_cunit release
    run_pytest e2e release -m "not spark and not fresh_root and not wheel"
fi

#!/usr/bin/env bash
# ./dev bench [ARG...]
set -euo pipefail
# shellcheck source=.ci/common.sh
source "$(dirname "${BASH_SOURCE[0]}")/common.sh"

install_everything
build release
PYTHONPATH=$ROOT/tests:$ROOT/clients/python/src exec python -m bench "$@"

#!/usr/bin/env bash
# ./dev wheel [PLAIN_WHEEL]
set -euo pipefail
# shellcheck source=.ci/common.sh
source "$(dirname "${BASH_SOURCE[0]}")/common.sh"

if (($# > 1)) || [[ $# == 1 && ! ($1 == *.whl && -f $1) ]]; then
    echo "Usage: ./dev wheel [PLAIN_WHEEL], where PLAIN_WHEEL is a file that pip wheel made" >&2
    exit 2
fi

install_packages build wheel
[[ -x $DW_CACHE/venv/bin/pip ]] || python3 -m venv "$DW_CACHE/venv"
pip install --quiet --disable-pip-version-check --constraint "$ROOT/tests/requirements.txt" \
    auditwheel build patchelf scikit-build-core wheel

plain=${1:-}
if [[ -z $plain ]]; then
    say "Building build/wheel"
    rm -rf "$ROOT"/build/wheel/*.whl
    python -m build --quiet --wheel --no-isolation --outdir "$ROOT/build/wheel" \
        --config-setting build-dir=build/wheel/cmake "$ROOT"
    plain=$(echo "$ROOT"/build/wheel/*.whl)
fi
say "Bundling the libraries"
python "$ROOT/clients/wheel/bundle.py" "$plain" "${DW_DIST:-$ROOT/dist}"

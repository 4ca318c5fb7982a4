#!/usr/bin/env bash
# ./dev fuzz [SECONDS] [TARGET]. With --repeatable: a short run from the seeds alone.
set -euo pipefail
# shellcheck source=.ci/common.sh
source "$(dirname "${BASH_SOURCE[0]}")/common.sh"

cd "$ROOT"
corpora=$DW_CACHE/corpus
options=(-timeout=25 -rss_limit_mb=4096)
if [[ ${1:-} == --repeatable ]]; then
    corpora=build/fuzz/corpus
    rm -rf "$corpora"
    options+=(-seed=1 -runs=50000 -max_total_time=10)
elif [[ ${1:-60} =~ ^[1-9][0-9]*$ ]]; then
    options+=("-max_total_time=${1:-60}")
else
    echo "Usage: ./dev fuzz [SECONDS] [TARGET]" >&2
    exit 2
fi

targets=(tests/fuzz/fuzz_*.c)
targets=("${targets[@]#tests/fuzz/fuzz_}")
targets=("${targets[@]%.c}")
if [[ -n ${2:-} ]]; then
    if [[ ! -f tests/fuzz/fuzz_${2#fuzz_}.c ]]; then
        echo "There is no target '$2'. Choose from: ${targets[*]}" >&2
        exit 2
    fi
    targets=("${2#fuzz_}")
fi

fuzz() {
    local corpus=$corpora/$1 extra=()
    mkdir -p "$corpus" build/fuzz/findings
    [[ ! -d tests/fuzz/seeds/$1 ]] || extra+=("tests/fuzz/seeds/$1")
    [[ ! -f tests/fuzz/$1.dict ]] || extra+=("-dict=tests/fuzz/$1.dict")
    [[ ! -f tests/fuzz/seed_$1.py ]] || PYTHONPATH=tests python "tests/fuzz/seed_$1.py" "$corpus" ||
        return
    "build/fuzz/tests/fuzz_$1" "${options[@]}" "-artifact_prefix=build/fuzz/findings/$1-" \
        "$corpus" "${extra[@]}"
}

begin_tally
install_python
build fuzz "${targets[@]/#/fuzz_}"
for target in "${targets[@]}"; do
    while (($(jobs -rp | wc -l) >= $(nproc))); do wait -n || true; done
    check "fuzz $target" fuzz "$target" &
done
wait

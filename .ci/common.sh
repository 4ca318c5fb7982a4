# shellcheck shell=bash
# What `dev` and the scripts in this folder share: installing, building and counting results.

ROOT=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
export DW_CACHE=${XDG_CACHE_HOME:-$HOME/.cache}/deltawarden
export PATH=$DW_CACHE/venv/bin:$DW_CACHE/bin:$PATH
LOGS=$ROOT/build/logs

say() {
    printf '==> %s\n' "$*"
}

# install_packages LIST...: the Debian packages in .ci/packages/LIST.txt that are missing.
install_packages() {
    local list package missing=() sudo=()
    if ! command -v apt-get >/dev/null; then
        say "This is not Debian, so install the likes of $ROOT/.ci/packages/ yourself"
        return
    fi
    for list; do
        while read -r package _; do
            [[ -z $package || $package == \#* ]] ||
                [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>&1) == installed* ]] ||
                missing+=("$package")
        done <"$ROOT/.ci/packages/$list.txt"
    done
    ((${#missing[@]})) || return 0
    ((EUID == 0)) || sudo=(sudo)
    say "Installing Debian packages${sudo[*]:+ through sudo}: ${missing[*]}"
    "${sudo[@]}" apt-get -qq update
    "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get -qq install --no-install-recommends "${missing[@]}" >/dev/null
}

install_python() {
    local venv=$DW_CACHE/venv wanted=$ROOT/tests/requirements.txt
    install_packages build test wheel
    cmp -s "$wanted" "$venv/requirements.txt" && return
    say "Installing Python packages into $venv"
    [[ -x $venv/bin/pip ]] || python3 -m venv "$venv"
    "$venv/bin/pip" install --quiet --requirement "$wanted"
    cp "$wanted" "$venv/requirements.txt"
}

install_jars() {
    PYTHONPATH=$ROOT/tests python -m harness.spark
}

# The peers and the test servers.
install_everything() {
    local script
    install_python
    install_jars
    mkdir -p "$DW_CACHE/bin"
    for script in "$ROOT"/.ci/install.d/*.sh; do
        [[ ! -e $script ]] || bash "$script"
    done
}

# build KIND [TARGET...]: in build/KIND. `plain` is `release` without the tests and -Werror.
build() {
    local folder=$ROOT/build/${1/plain/release} options=(-DDW_TESTS=ON -DDW_WERROR=ON)
    local sanitize=(-DCMAKE_BUILD_TYPE=Debug "-DDW_SANITIZE=address,undefined")
    case $1 in
    plain) options=() ;;
    asan) options+=("${sanitize[@]}") ;;
    coverage) options+=(-DCMAKE_BUILD_TYPE=Debug "-DCMAKE_C_FLAGS=--coverage -fprofile-update=atomic") ;;
    tsan) options+=(-DCMAKE_BUILD_TYPE=Debug -DDW_SANITIZE=thread) ;;
    fuzz | tidy)
        options+=("${sanitize[@]}" -DCMAKE_C_FLAGS=-O1 -DDW_FUZZ=ON)
        local -x CC=clang
        ;;
    esac
    say "Building ${folder#"$ROOT/"}"
    cmake -S "$ROOT" -B "$folder" -G Ninja --log-level=WARNING "${options[@]}" >/dev/null &&
        ninja -C "$folder" -j "$(nproc)" --quiet "${@:2}"
}

# Results are lines of "PASSED FAILED SKIPPED NAME" in $DW_TALLY. The outermost script that calls
# this owns the file, and ends by printing the total.
begin_tally() {
    mkdir -p "$LOGS"
    [[ -z ${DW_TALLY:-} ]] || return 0
    DW_TALLY=$(mktemp)
    export DW_TALLY
    trap end_tally EXIT
}

end_tally() {
    local status=$?
    awk -v status="$status" '
        { passed += $1; failed += $2; skipped += $3 }
        $2 > 0 { $1 = $2 = $3 = ""; sub(/^ +/, ""); print "FAILED: " $0 }
        END {
            if (status && !failed) { failed = 1; print "FAILED: the run stopped early" }
            printf "%d passed, %d failed, %d skipped\n", passed, failed, skipped
            exit failed > 0
        }' "$DW_TALLY" && status=0 || status=1
    rm -f "$DW_TALLY"
    exit "$status"
}

# record NAME STATUS [PASSED FAILED SKIPPED]: a bad exit status is a failure whatever the counts.
record() {
    local passed=${3:-$(($2 == 0))} failed=${4:-0}
    ((failed > 0 || $2 == 0)) || failed=1
    echo "$passed $failed ${5:-0} $1" >>"$DW_TALLY"
}

# check NAME COMMAND...: counts as one test, and prints the command's output only if it fails.
check() {
    local log=$LOGS/${1// /-}.log started=$SECONDS status=0
    "${@:2}" >"$log" 2>&1 || status=$?
    ((status == 0)) || tail -n 200 "$log"
    say "$1: $( ((status)) && echo FAILED || echo ok) in $((SECONDS - started)) s"
    record "$1" "$status"
}

run_cunit() {
    local source name status passed failed
    for source in "$ROOT"/tests/unit/test_*.c; do
        name=$(basename "$source" .c) status=0
        (cd "$ROOT" && timeout --foreground 600 "build/$1/tests/$name") >"$LOGS/$name.log" 2>&1 || status=$?
        ((status == 0)) || tail -n 200 "$LOGS/$name.log"
        read -r _ passed _ failed _ < <(grep '^cunit: ' "$LOGS/$name.log") || true
        say "$name: ${passed:=0} passed$( ((status)) && echo ', FAILED')"
        record "$name" "$status" "$passed" "${failed:-0}"
    done
}

# run_pytest NAME KIND ARG...: on build/KIND. Several may run at once, so output comes at the end.
run_pytest() {
    local log=$LOGS/$1.log report=$LOGS/$1.xml status=0 counts=()
    rm -f "$report"
    (cd "$ROOT" && DW_BUILD=build/$2 timeout --foreground 3000 pytest -q -p no:cacheprovider --durations=5 \
        --junitxml="$report" "${@:3}") >"$log" 2>&1 || status=$?
    say "pytest, $1:"
    cat "$log"
    read -ra counts < <(python "$ROOT/.ci/count_junit.py" "$report") || true
    record "pytest, $1" "$status" "${counts[@]}"
}

#!/usr/bin/env bash
# ./dev lint [--only-tidy | --skip-tidy]
set -euo pipefail
# shellcheck source=.ci/common.sh
source "$(dirname "${BASH_SOURCE[0]}")/common.sh"

cd "$ROOT"

# sources NAME_PATTERN: the project's own files, each ended by a NUL.
sources() {
    find . \( -name build -o -name target -o -name .git \) -prune -o -type f -name "$1" -print0
}

clang_format() {
    sources '*.[ch]' | xargs -0 clang-format --dry-run --Werror
}

# Configured like the fuzz build, which knows every file. Clang's own warnings come with it.
clang_tidy() {
    build tidy build.ninja &&
        sources '*.c' | xargs -0 -n 4 -P "$(nproc)" clang-tidy -p build/tidy --quiet 2>&1 |
        { grep -v ' warnings\? generated\.$' || true; }
}

shell_scripts() {
    sources '*.sh' | xargs -0 shellcheck --external-sources dev .ci/run systemd/debian/p* systemd/deltawarden-check
}

strict_types() {
    sources '*.py' | grep -zv /tests/ | xargs -0 mypy --strict --cache-dir build/mypy
}

java_warnings() {
    local spark_jars=("$DW_CACHE"/venv/lib/*/site-packages/pyspark/jars)
    sources '*.java' | xargs -0 -r javac -Xlint:all,-path -proc:none -Werror -d build/javac \
        -classpath "$DW_CACHE/jars/*:${spark_jars[0]}/*"
}

begin_tally
install_packages build test
[[ ${1:-} == --skip-tidy ]] || check clang-tidy clang_tidy
[[ ${1:-} != --only-tidy ]] || exit 0
install_python
install_jars
check clang-format clang_format
check "ruff format" ruff format --check --quiet
check ruff ruff check --quiet
check mypy strict_types
check layers python3 .ci/check_layers.py .
check shellcheck shell_scripts
check javac java_warnings
check maven mvn -B -q -f clients/spark package

#!/usr/bin/env bash
# ./dev package
set -euo pipefail
# shellcheck source=.ci/common.sh
source "$(dirname "${BASH_SOURCE[0]}")/common.sh"

install_packages build package
build plain deltawarden man_pages
folder=$ROOT/build/package
rm -rf "$folder"
(cd "$ROOT/build/release" && cpack -G DEB -B "$folder" >/dev/null)
rm -rf "$folder/_CPack_Packages"
say "Install it with: sudo apt install $(echo "$folder"/*.deb)"

#!/usr/bin/env bash
# Takes promtool out of Debian's package, because installing that would start a Prometheus server.
set -euo pipefail

[[ ! -x $DW_CACHE/bin/promtool ]] || exit 0
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
apt-get -qq -o APT::Sandbox::User=root download prometheus
dpkg-deb --extract prometheus_*.deb .
install usr/bin/promtool "$DW_CACHE/bin/promtool"

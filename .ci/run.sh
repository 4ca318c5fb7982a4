#!/usr/bin/env bash
# ./dev run [TABLE...]
set -euo pipefail
# shellcheck source=.ci/common.sh
source "$(dirname "${BASH_SOURCE[0]}")/common.sh"

install_packages build
build plain deltawarden sample_orders
deltawarden=$ROOT/build/release/deltawarden
(($# == 0)) || exec "$deltawarden" serve "$@"

sample=$ROOT/build/sample
listen=${DW_LISTEN:-127.0.0.1:7474}
say "Making a sample table in $sample/orders"
rm -rf "$sample"
"$ROOT/build/release/sample_orders" "$sample" orders.parquet
"$deltawarden" create "$sample/orders" --like "$sample/orders.parquet" --enable >/dev/null
"$deltawarden" append "$sample/orders" "$sample/orders.parquet" >/dev/null
"$deltawarden" status "$sample/orders"

cat <<END

Try these in another terminal. The first is accepted, since every integer is a long:

  curl http://$listen/v1/tables/orders/widen --json '{"changes":[{"column":"id","type":"long"}]}'

The second is refused, since a double cannot hold every long:

  curl http://$listen/v1/tables/orders/widen --json '{"changes":[{"column":"customer","type":"double"}]}'

END
exec "$deltawarden" serve --listen "$listen" "$sample/orders"

#!/bin/sh -e
# Plays the example in a temporary folder, with a PostgreSQL server of its own that opens no port.
# It needs PostgreSQL's programs. It runs the pleach that PLEACH names, or else builds one.
example=$(cd "$(dirname "$0")" && pwd)
if [ -z "$PLEACH" ]; then
  cargo build --release --quiet --manifest-path "$example/../../Cargo.toml" -p pleach-cli
  PLEACH=${CARGO_TARGET_DIR:-$example/../../target}/release/pleach
fi

# Debian keeps the server's programs off the path.
for folder in /usr/lib/postgresql/*/bin; do PATH=$folder:$PATH; done
if ! command -v initdb >/dev/null; then
  echo "This example needs PostgreSQL, and there is no initdb on the path." >&2
  exit 1
fi

work=$(mktemp -d)
cp "$example"/*.pleach "$example/pleach.toml" "$work"
cd "$work"
# PostgreSQL refuses to run as root.
as_owner=
if [ "$(id -u)" = 0 ]; then
  chown nobody .
  as_owner="setpriv --reuid=nobody --regid=$(id -g nobody) --clear-groups"
fi
trap '$as_owner pg_ctl -D data stop --mode=immediate >/dev/null; rm -r "$work"' EXIT
trap exit INT TERM
$as_owner initdb -D data --username=shop --auth=trust --encoding=UTF8 --no-locale --no-sync >/dev/null
$as_owner pg_ctl -D data start --wait --log=log -o "-k '$work' -h '' -p 5432" >/dev/null
export DATABASE_URL="host=$work port=5432 user=shop dbname=postgres"
psql -Xq "$DATABASE_URL" --file "$example/schema.sql"

show() {
  echo "\$ pleach $*"
  "$PLEACH" "$@" 2>notes || ! cat notes
}
"$PLEACH" query Stock "CREATE (:Item {sku: 'tea', free: 10}), (:Item {sku: 'pot', free: 4})" 2>/dev/null
echo "# The first order is reserved, in the graph and in its row."
show call Stock Reserve o=1
echo "# The second has no address. The table's CHECK refuses it, so its tea stays free."
show call Stock Reserve o=2 && exit 1
show call Stock Shelves
echo "\$ psql -c 'SELECT id, state FROM orders ORDER BY id'"
psql -XA "$DATABASE_URL" -c 'SELECT id, state FROM orders ORDER BY id'

#!/usr/bin/env bash
# Runs a command with TEST_MYSQL_URL set to MySQL's own server, which lives only that long.
# The server comes from conda-forge through micromamba, unless MYSQL_PREFIX holds bin/mysqld.
set -euo pipefail

prefix=${MYSQL_PREFIX:-${XDG_CACHE_HOME:-$HOME/.cache}/nestjs-relational-serializer/mysql}
if ! "$prefix/bin/mysqld" --version 2>/dev/null; then
  micromamba create --yes --quiet --prefix "$prefix" --override-channels --channel conda-forge mysql-server=9.6
fi

folder=$(mktemp -d)
server=
stop() {
  if [ -n "$server" ]; then
    kill -KILL "$server" 2>/dev/null || true
    wait "$server" 2>/dev/null || true
  fi
  rm -rf "$folder"
}
trap stop EXIT

fail() {
  cat "$folder/log.err" >&2
  exit 1
}

# Its data is thrown away, so nothing has to reach the disk.
options=(--no-defaults --user="$(id -un)" --datadir="$folder/data" --log-error="$folder/log.err"
  --skip-log-bin --innodb-flush-log-at-trx-commit=0 --innodb-doublewrite=OFF --innodb-file-per-table=OFF)
"$prefix/bin/mysqld" "${options[@]}" --initialize-insecure || fail

port=$(node -e "const s = net.createServer().listen(0, '127.0.0.1', () => { console.log(String(s.address().port)); s.close(); })")
"$prefix/bin/mysqld" "${options[@]}" --bind-address=127.0.0.1 --port="$port" \
  --socket="$folder/socket" --pid-file="$folder/pid" --mysqlx=OFF --default-time-zone=+00:00 \
  --explain-format=TRADITIONAL &
server=$!

waited=0
until grep -q "ready for connections.*port: $port" "$folder/log.err"; do
  if ! kill -0 "$server" 2>/dev/null || ((++waited > 240)); then fail; fi
  sleep 0.5
done

TEST_MYSQL_URL="mysql://root@127.0.0.1:$port/mysql" "$@"

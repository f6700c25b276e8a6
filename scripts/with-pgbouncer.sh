#!/usr/bin/env bash
# Runs a command with a PgBouncer on the PATH that has `max_prepared_statements`, which came with 1.21.
# Where the installed one is older, it builds Debian's source of a newer one, once.
set -euo pipefail

version=1.24.1
checksum=da72a3aba13072876d055a3e58dd4aba4a5de4ed6148e73033185245598fd3e0
prefix=${XDG_CACHE_HOME:-$HOME/.cache}/nestjs-relational-serializer/pgbouncer
export PATH=$prefix:$PATH:/usr/sbin

minor=$(pgbouncer --version 2>/dev/null | sed -n 's/^PgBouncer 1\.\([0-9]*\).*/\1/p' || true)
if ((${minor:-0} < 21)); then
  apt-get update
  apt-get install --yes --no-install-recommends curl gcc make pkg-config libevent-dev libssl-dev
  mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | sort -u | sed -n 1p)
  folder=$(mktemp -d)
  (
    cd "$folder"
    curl --fail --silent --show-error --location --output source.tar.gz \
      "${mirror}pool/main/p/pgbouncer/pgbouncer_$version.orig.tar.gz"
    sha256sum --check <<<"$checksum source.tar.gz"
    tar --extract --strip-components=1 --file source.tar.gz
    ./configure --quiet --without-cares
    make --silent pgbouncer
    install -D pgbouncer "$prefix/pgbouncer"
  )
  rm -rf "$folder"
fi

exec "$@"

# shellcheck shell=sh
newest_version() { printf '%s\n' /usr/lib/postgresql/*/bin/initdb | cut -d/ -f5 | sort -n | tail -n 1; }
versions() { echo "$(cat cluster/PG_VERSION) $(newest_version)"; }

# A cluster stays with the major version that made it.
# shellcheck disable=SC2153 # PASSWORD is in the environment.
enter() {
  version=$(cat cluster/PG_VERSION 2>/dev/null || newest_version)
  PATH=/usr/lib/postgresql/$version/bin:$PATH
  export PGUSER=app PGDATABASE=app PGPASSWORD="$PASSWORD"
  # PostgreSQL refuses root, so under a `paas serve` that root started, it gets a user namespace in which it is somebody else.
  unprivileged=
  [ "$(id -u)" != 0 ] || unprivileged='unshare --user --map-user=65534 --map-group=65534'
}

# By a socket in this folder, which only the app's user can enter. The folder's own path may be too long for a socket's.
# A server that an earlier paas started has none.
log_in() {
  export PGHOST=127.0.0.1 PGPORT="$PORT"
  [ ! -S ".s.PGSQL.$PORT" ] || { exec 9<. && PGHOST=/proc/self/fd/9; }
}

is_locked_out() { [ "$PGHOST" = 127.0.0.1 ] && sql -w -c '' 2>&1 | grep -qE 'password|pg_hba'; }

sql_while_stopped() {
  $unprivileged postgres --single -D "$1" -c exit_on_error=on -c log_min_messages=error -c log_checkpoints=off postgres >/dev/null
}

# $1 may be a locale for a new database.
prepare() {
  if [ ! -d cluster ]; then
    creation='CREATE DATABASE app'
    [ -z "$1" ] || creation=$(filter postgres-create "$version" "$1")
    rm -rf new
    $unprivileged initdb -D new -U app --auth=trust -E UTF8 --locale=C.UTF-8 >/dev/null
    sed -i "s/^shared_buffers = [0-9]*.B/shared_buffers = ${BUFFER_MB}MB/" new/postgresql.conf
    echo 'host all all 127.0.0.1/32 scram-sha-256' >new/pg_hba.conf
    echo "$creation" | sql_while_stopped new
    mv new cluster
  fi
  rm -f cluster/postmaster.pid
  has_had_url_password || echo "ALTER ROLE app PASSWORD '$PASSWORD'" | sql_while_stopped cluster
  note_url_password
}

trust_socket() {
  [ "$(head -n 1 cluster/pg_hba.conf)" != 'local all all trust' ] || return 0
  echo 'local all all trust' | cat - cluster/pg_hba.conf >pg_hba.new
  sync pg_hba.new
  mv pg_hba.new cluster/pg_hba.conf
}

# After a power cut, the pid in these files may belong to another process.
serve() {
  rm -f cluster/postmaster.pid .s.PGSQL.*
  trust_socket
  [ -e url-password ] || note_url_password
  ! make_certificate || set -- -c ssl=on -c "ssl_key_file=$PWD/tls.key" -c "ssl_cert_file=$PWD/tls.crt"
  # shellcheck disable=SC2086 # It is a command with its options, or nothing.
  exec $unprivileged postgres -D "$PWD/cluster" -h 127.0.0.1 -p "$PORT" -k .. -c unix_socket_permissions=0700 "$@"
}

is_ready() { pg_isready -q; }
furnish() { :; }

connect() {
  leave_for_data
  [ -t 0 ] || set -- -v ON_ERROR_STOP=1 "$@"
  exec psql "$@"
}

# Whatever an app has set for its role or its database must not stop a dump or a load.
override_app_settings() {
  export PGOPTIONS='-c default_transaction_read_only=off -c statement_timeout=0 -c client_min_messages=error'
}

sql() { psql -X -q -A -t -v ON_ERROR_STOP=1 -d postgres "$@"; }

# As JSON, in which a column that this version lacks is null.
locale_of_app() {
  override_app_settings
  sql <<'END'
SELECT json_strip_nulls(json_build_object(
  'encoding', pg_encoding_to_char(encoding), 'collate', datcollate, 'ctype', datctype, 'rules', fields->>'daticurules',
  CASE fields->>'datlocprovider' WHEN 'b' THEN 'builtin' ELSE 'icu' END, coalesce(fields->>'datlocale', fields->>'daticulocale')))
FROM pg_database, to_jsonb(pg_database) AS fields WHERE datname = 'app'
END
}

# A line of JSON for each database with a collation whose library has changed, with the SQL that records the new version.
changed_collations() {
  override_app_settings
  sql -c 'SELECT datname FROM pg_database WHERE datallowconn' | while IFS= read -r database; do
    PGDATABASE=$database psql -X -q -A -t <<'END'
SELECT current_setting('server_version_num')::int >= 150000 AS knows_default \gset
\if :knows_default
  \set is_stale 'datcollversion <> pg_database_collation_actual_version(oid)'
\else
  \set is_stale false
\endif
SELECT json_build_object('database', quote_ident(current_database()), 'changed', json_agg(repair)) FROM (
  SELECT format('ALTER DATABASE %I REFRESH COLLATION VERSION;', datname) FROM pg_database WHERE datname = current_database() AND :is_stale
  UNION ALL
  SELECT format('ALTER COLLATION %s REFRESH VERSION;', oid::regcollation) FROM pg_collation
  WHERE oid IN (SELECT refobjid FROM pg_depend WHERE refclassid = 'pg_collation'::regclass) AND collversion <> pg_collation_actual_version(oid)
) AS repairs (repair) HAVING count(*) > 0
END
  done
}

# `load EDITOR COMMAND…` runs the SQL that the command prints and the function edits. It prints what did not come back as it was.
load() (
  edit=$1
  shift
  scratch=$(mktemp -d "$PWD/load.XXXXXX") && cd "$scratch" || exit
  trap 'rm -rf "$scratch"' EXIT
  # psql takes a dump that ends early for a whole one.
  { "$@" 2>printer || touch failed; } | { "$edit" 2>editor || touch failed; } | sql -f - >/dev/null 2>client || touch failed
  sed -i -E "s/^psql:<stdin>:([0-9]+): /${dump_line:-}/" client
  [ ! -e failed ] || fail_with_first printer editor client
  sed -n 's/^paas: //p;s/^.*INFO:  paas: //p' editor client
)

as_dumped() { filter postgres-load "$version"; }

dump_app() {
  override_app_settings
  [ "$(sql -c "SELECT count(*) FROM pg_database WHERE datname = 'app'")" != 0 ] || exit 0
  exec pg_dump --format=custom ${1:+--compress=0}
}

export_dump() {
  override_app_settings
  exec pg_dump --format=custom
}

# After the database app, so that it has every role which that names.
dump_rest() {
  override_app_settings
  closed=$(sql -c "SELECT string_agg(quote_ident(datname), ', ') FROM pg_database WHERE NOT datallowconn AND datname <> 'template0'")
  if [ -n "$closed" ]; then
    echo "the database $closed takes no connections. Drop it, or run: ALTER DATABASE $closed ALLOW_CONNECTIONS true" >&2
    exit 1
  fi
  exec pg_dumpall --no-tablespaces --exclude-database=app
}

dump_settings() {
  override_app_settings
  sql <<'END'
SELECT format($$%s = '%s'$$, name, replace(replace(replace(setting, '\', '\\'), $$'$$, $$''$$), E'\n', '\n'))
FROM pg_file_settings WHERE name !~ '^(data_directory|unix_socket.*|.*_file)$' ORDER BY seqno
END
}

load_settings() { cat >cluster/postgresql.auto.conf; }

# The role app keeps the password of this server's DATABASE_URL.
but_for_role_app() { filter postgres-load "$version" but-app; }

load_rest() {
  override_app_settings
  sql -c 'DROP DATABASE app'
  load but_for_role_app cat
}

list_schema() {
  pg_restore --list --create >toc
  grep -vE '^[0-9]+; [0-9]+ [0-9]+ (TABLE DATA|BLOBS|MATERIALIZED VIEW DATA|SEQUENCE SET|SUBSCRIPTION) ' toc >schema.toc
}

# Format 1 names roles that it does not hold. PostgreSQL says which, when the schema is tried.
invent_roles() {
  override_app_settings
  pg_restore --create --no-tablespaces --use-list=schema.toc --file=schema.sql
  while :; do
    sql -c 'DROP DATABASE IF EXISTS app'
    psql -X -q -d postgres -f schema.sql 2>&1 >/dev/null |
      sed -n 's/^.*ERROR:  role "\(.*\)" does not exist$/\1/p' | sort -u >roles
    [ -s roles ] || break
    while IFS= read -r role; do
      echo 'CREATE ROLE :"role"' | sql -v role="$role"
      printf 'this older archive lacks the role %s, so that was made anew, with no password or membership.\n' "$role"
    done <roles
  done
  sql -c 'DROP DATABASE IF EXISTS app'
  rm toc schema.toc schema.sql roles
}

load_app() {
  override_app_settings
  load as_dumped pg_restore --create --no-tablespaces --file=-
}

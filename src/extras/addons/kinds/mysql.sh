# shellcheck shell=sh
# shellcheck disable=SC2153 # PASSWORD is in the environment.
enter() {
  PATH=$PATH:/usr/sbin
  as_root=
  [ "$(id -u)" != 0 ] || as_root=1
}

# A server that an earlier paas started has no account _paas.
log_in() { if [ -s own-password ]; then log_in_as _paas "$(cat own-password)"; else log_in_as app "$PASSWORD"; fi; }
log_in_as() { account=$1 && export MYSQL_PWD="$2"; }
is_locked_out() { sql -e 'DO 0' 2>&1 | grep -qE '^ERROR (1045|1698|1820|4151) '; }

# Calls one of MariaDB's clients.
client() {
  program=$1
  shift
  "$program" --no-defaults --protocol=tcp -h 127.0.0.1 -P "$PORT" -u "$account" --skip-ssl \
    --default-character-set=utf8mb4 --max-allowed-packet=1G "$@"
}
# Without --comments, routines would lose theirs.
sql() { client mariadb --batch --raw --skip-column-names --binary-mode --comments "$@"; }

prepare() {
  [ -e my.cnf ] || printf '%s\n' '[mariadbd]' 'character_set_server = utf8mb4' 'collation_server = utf8mb4_unicode_ci' \
    'innodb_log_file_size = 16M' 'max_allowed_packet = 1G' "innodb_buffer_pool_size = ${BUFFER_MB}M" \
    "key_buffer_size = ${BUFFER_MB}M" "aria_pagecache_buffer_size = ${BUFFER_MB}M" >my.cnf
  # Empty, it has the next start set the password.
  touch url-password
  [ ! -d data ] || return 0
  rm -rf new
  mkdir -p tmp
  said=$(TMPDIR=$PWD/tmp mariadb-install-db --no-defaults --datadir=./new --skip-test-db --skip-name-resolve \
    --innodb-log-file-size=16M ${as_root:+--user=root} 2>&1) || { echo "$said" | sed '/^Installation of system/,$d' | tail -n 20 >&2 && exit 1; }
  mkdir new/app
  printf '%s\n' default-character-set=utf8mb4 default-collation=utf8mb4_unicode_ci >new/app/db.opt
  sync -f new
  mv new data
}

serve() {
  ! make_certificate || set -- "--ssl-key=$PWD/tls.key" "--ssl-cert=$PWD/tls.crt" "$@"
  make_own_password
  [ -e url-password ] || note_url_password
  {
    echo "CREATE OR REPLACE USER _paas@'127.0.0.1' IDENTIFIED BY '$(cat own-password)';"
    echo "CREATE USER IF NOT EXISTS app@'%' IDENTIFIED BY '$PASSWORD';"
    has_had_url_password || echo "ALTER USER app@'%' IDENTIFIED BY '$PASSWORD';"
    echo "ALTER USER app@'%' ACCOUNT UNLOCK;"
    echo "GRANT ALL ON *.* TO app@'%', _paas@'127.0.0.1' WITH GRANT OPTION;"
  } >start.sql
  # A server that starts deletes the temporary tables of any other in the same folder.
  mkdir -p tmp
  is_up_to_date || upgrade_tables &
  exec mariadbd "--defaults-file=$PWD/my.cnf" "--datadir=$PWD/data" "--tmpdir=$PWD/tmp" "--init-file=$PWD/start.sql" \
    --bind-address=127.0.0.1 "--port=$PORT" --socket= --pid-file=server.pid --skip-name-resolve ${as_root:+--user=root} "$@"
}

# A refusal is an answer too. A server that answers has run start.sql.
is_ready() { { sql --connect-timeout=2 -e 'DO 0' 2>/dev/null || is_locked_out; } && note_url_password; }

# An upgrade of the distribution brings a newer server to the same files.
is_up_to_date() {
  series=$(mariadbd --no-defaults --version | sed -E 's/.* Ver ([0-9]+\.[0-9]+\.).*/\1/')
  cat data/m*_upgrade_info 2>/dev/null | grep -qF "$series"
}

upgrade_tables() {
  log_in
  until is_ready; do
    kill -0 $$ 2>/dev/null || exit
    sleep 1
  done
  mariadb-upgrade --no-defaults --protocol=tcp -h 127.0.0.1 -P "$PORT" -u "$account" --force --silent
}

# Without these, CONVERT_TZ gives NULL, and so do Django's lookups by date.
furnish() { mariadb-tzinfo-to-sql /usr/share/zoneinfo 2>/dev/null | sql mysql; }

# As app where that works, since a view or a trigger belongs to the account that makes it.
connect() {
  log_in_as app "$PASSWORD"
  ! is_locked_out || log_in
  leave_for_data
  # Ctrl-C is for the query.
  trap : INT
  client mariadb --database=app "$@"
}

# A snapshot holds only for InnoDB.
dump() {
  consistency=--single-transaction
  [ "$(sql -e "SELECT count(*) FROM information_schema.tables WHERE engine NOT IN ('InnoDB', 'SEQUENCE')
    AND table_schema NOT IN ('mysql', 'sys', 'information_schema', 'performance_schema')")" = 0 ] || consistency=--lock-all-tables
  ! mariadb-dump --no-defaults --help | grep -q dump-history || set -- --dump-history "$@"
  # A view whose table is gone would fail the dump.
  broken=$(sql -e "SELECT concat(table_schema, '.', table_name) FROM information_schema.views WHERE table_schema NOT IN ('mysql', 'sys')
    AND (table_schema, table_name) NOT IN (SELECT table_schema, table_name FROM information_schema.columns)") || exit
  while IFS= read -r view; do
    [ -n "$view" ] || continue
    echo "the view $view names something that is gone, and is left out." >&2
    set -- "--ignore-table=$view" "$@"
  done <<END
$broken
END
  client mariadb-dump "$consistency" --routines --events --hex-blob --skip-add-locks "$@"
}

export_dump() { dump app; }

# As rows, since a GRANT on a table that has been dropped could not be given again. The user app keeps its password.
dump_users() {
  client mariadb-dump --no-create-info --insert-ignore --complete-insert --skip-triggers --skip-add-locks --hex-blob \
    mysql global_priv db tables_priv columns_priv procs_priv roles_mapping proxies_priv servers || exit
  echo 'FLUSH PRIVILEGES;'
}

dump_all() {
  dump_users
  dump --all-databases --ignore-database=mysql --ignore-database=sys --add-drop-database
}

dump_settings() { cat my.cnf; }
load_settings() { cat >my.cnf; }
load_all() { sql mysql >/dev/null; }

# Some of its users are there already.
load_backup() {
  load_edited mysql filter mysql-load >warnings
  sed '/(Code 1062)/d' warnings && rm warnings
}

# `load_edited DATABASE COMMAND…` runs the SQL that the command prints, and passes on its warnings.
load_edited() {
  database=$1
  shift
  rm -f failed
  { "$@" 2>editor || touch failed; } |
    { sql --show-warnings --init-command='SET max_error_count = 65535' "$database" 2>client || touch failed; } | changes_to_rows >changed
  # The client repeats the statement, which may have megabytes.
  sed -i '/^--------------$/,/^--------------$/d' client
  [ ! -e failed ] || fail_with_first editor client
  sed -n 's/^paas: //p' editor && sed 's/^/MariaDB may have stored a value otherwise than it was dumped: /' changed && rm editor client changed
}

# Dumps turn strict mode off, so a value that does not fit is changed with a warning. This prints the first of each kind.
changes_to_rows() {
  LC_ALL=C awk '/^Warning \(Code (1048|1062|1263|1264|1265|1366|1406|1452|1977)\)/ && !seen[$3 $5]++'
}

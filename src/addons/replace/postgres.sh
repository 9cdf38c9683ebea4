# shellcheck shell=sh
# Of the version that the PATH has, with the old one's settings.
make_cluster() {
  prepare
  cp ../postgres/cluster/pg_hba.conf cluster
  from_old dump_settings load_settings
}

load_dump() {
  # An import is no upgrade.
  PATH=/usr/lib/postgresql/$(cat ../postgres/cluster/PG_VERSION)/bin:$PATH
  dump_file=$PWD/dump dump_printer='pg_restore --create --no-tablespaces --no-subscriptions --file=-'
  if [ "$(head -c 5 dump)" = PGDMP ] || [ "$(head -c 7 dump)" = toc.dat ] || unpack_folder; then
    # shellcheck disable=SC2034 # It is for assert_tables. pg_restore sees to it.
    is_whole=1
  else
    dump_printer='cat'
    assert_whole '^-- PostgreSQL database dump[[:space:]]*$' '^-- PostgreSQL database dump complete'
    assert_one_database "$(grep -aE '^\\c(onnect)? ' dump | sort -u | wc -l)"
  fi
  make_cluster
  while_serving fill
  rm -rf folder
}

# For a tar of a dump in the directory format.
unpack_folder() {
  tar -tf dump 2>/dev/null | grep -q 'toc\.dat$' || return
  mkdir folder && tar -xf dump -C folder || exit
  assert_one_database "$(find folder -name toc.dat | wc -l)"
  dump_file=$(find "$PWD/folder" -name toc.dat -printf %h)
}

# The dump as SQL for the database app, whatever server and database it came from.
dump_as_sql() {
  printf '%s\n' '\connect app'
  # shellcheck disable=SC2016 # It is perl.
  { $dump_printer "$dump_file" || touch "$dump_file.failed"; } | perl -pe '
    next if /^COPY .* FROM stdin;\r?$/ .. /^\\\.\r?$/;
    $inHead = 1 if $. <= 5 and /^-- PostgreSQL database dump\r?$/;
    if (/^-- (Data for )?Name: /) {
      $inHead = 0;
      # These work only at Heroku.
      $skips = /Name: (SCHEMA )?"?_heroku"?;|; Schema: "?_heroku"?;/ ||
        /Name: "?(extension_before_drop|log_create_ext|log_drop_ext|validate_extension)"?; Type: EVENT TRIGGER/;
    }
    $skips = 0 if /^-- PostgreSQL database dump complete/;
    $_ = "" if $skips or $inHead and /^(DROP|ALTER) /;
    $_ = "" if /^(\\c(onnect)? |\\(un)?restrict |CREATE DATABASE |SET (transaction_timeout|default_tablespace) )/;
    s/^(ALTER|COMMENT ON|(?:GRANT|REVOKE) .* ON|ALTER ROLE .* IN) DATABASE ("[^"]*"|\S+)/$1 DATABASE app/;
    s/^CREATE SCHEMA (?!IF )/CREATE SCHEMA IF NOT EXISTS /;
    s/^CREATE EXTENSION .* WITH SCHEMA ("?heroku_ext"?);/CREATE SCHEMA IF NOT EXISTS $1;\n$&/;
  '
  [ ! -e "$dump_file.failed" ]
}

dump_roles() { pg_dumpall --roles-only; }

# A role may be there already.
# shellcheck disable=SC2016 # It is SQL.
with_roles_kept() {
  sed '1,/^-- Databases$/{s/^CREATE ROLE .*;$/DO $paas$ BEGIN & EXCEPTION WHEN duplicate_object THEN END $paas$;/}'
}
load_beside() { load with_roles_kept; }

fill() {
  override_app_settings
  from_old dump_roles load_beside
  invent_named_roles
  load dump_as_sql
  assert_tables "$(sql -d app -c "SELECT count(*) FROM pg_tables WHERE schemaname NOT IN ('pg_catalog', 'information_schema')")"
  retire_invented_roles
  sql -d app <<'END' >/dev/null
SELECT 'ALTER DATABASE app SET search_path TO "$user", public, heroku_ext' FROM pg_namespace
WHERE nspname = 'heroku_ext' AND current_setting('search_path') !~ 'heroku_ext' \gexec
ANALYZE;
END
}

# A dump names roles that it does not hold. PostgreSQL says which, when the schema is tried.
invent_named_roles() {
  dump_as_sql | LC_ALL=C sed -E '/^COPY .* FROM stdin;\r?$/,/^\\\.\r?$/d;/^SELECT pg_catalog\.lowrite\(/d' >schema.sql
  [ ! -e "$dump_file.failed" ] || exit
  : >invented
  # Other SQL may make roles itself, and could then not run twice.
  while head -n 6 schema.sql | grep -qa '^-- PostgreSQL database dump'; do
    psql -X -q -f schema.sql 2>&1 >/dev/null | sed -n 's/^.*ERROR:  role "\(.*\)" does not exist$/\1/p' | sort -u >roles
    sql -c 'DROP DATABASE app' -c 'CREATE DATABASE app'
    [ -s roles ] || break
    while IFS= read -r role; do echo 'CREATE ROLE :"role"' | sql -v role="$role"; done <roles
    cat roles >>invented
  done
  rm -f schema.sql roles
}

# What they own goes to app. One that a grant or a policy names has to stay.
retire_invented_roles() {
  while IFS= read -r role; do
    echo 'REASSIGN OWNED BY :"role" TO app' | sql -d app -v role="$role"
    echo 'DROP ROLE :"role"' | sql -v role="$role" 2>/dev/null ||
      printf 'the dump gives rights to the role %s, so that was made, with no password.\n' "$role"
  done <invented
  rm invented
}

take_others() {
  override_app_settings
  from_old dump_rest load_beside
}
copy_rest() { with_both take_others; }

# The draft starts once before the old server stops, since a setting may be gone from the new version.
begin_upgrade() {
  make_cluster
  while_serving :
}

take_all() {
  override_app_settings
  sql -c 'DROP DATABASE app'
  from_old dump_rest load_beside
  from_old dump_uncompressed load_app
  vacuumdb --all --analyze-only --quiet
}
dump_uncompressed() { dump_app uncompressed; }
copy_all() { with_both take_all; }

# shellcheck shell=sh
# Of the version that the PATH has, with the old one's settings.
make_cluster() {
  prepare
  cp "$OLD_FOLDER/cluster/pg_hba.conf" cluster
  from_old dump_settings load_settings
}

old_version() { cat "$OLD_FOLDER/cluster/PG_VERSION"; }
admit() { filter postgres-archive "$(old_version)"; }

load_dump() {
  # An import is no upgrade.
  version=$(old_version)
  PATH=/usr/lib/postgresql/$version/bin:$PATH
  dump_file=$PWD/dump is_archive=1 is_whole=1
  if [ -d folder ]; then
    ready_folder
  elif [ "$(head -c 5 dump)" != PGDMP ]; then
    is_archive='' is_whole=''
    assert_own_kind
    assert_whole '^-- PostgreSQL database dump[[:space:]]*$' '^-- PostgreSQL database dump complete'
    assert_whole '^-- PostgreSQL database cluster dump[[:space:]]*$' '^-- PostgreSQL database cluster dump complete'
  fi
  survey=$(dump_as_sql --schema-only 2>/dev/null | filter postgres-survey)
  make_cluster
  while_serving fill
  rm -rf folder
}

# The directory format, which is also what the tar format holds.
takes_folder() { [ "$(find folder -name toc.dat | wc -l)" = 1 ]; }

# Leaves the files as PostgreSQL 15 would have written them.
ready_folder() {
  dump_file=$(find "$PWD/folder" -name toc.dat -printf %h)
  admit <"$dump_file/toc.dat" >toc.dat
  mv toc.dat "$dump_file"
  for packing in zst:zstd lz4:lz4; do
    [ "$version" -lt 16 ] && [ -n "$(find folder -name "*.${packing%:*}" -print -quit)" ] || continue
    assert_installed "${packing#*:}" 'Or dump it again with --compress=gzip'
    # shellcheck disable=SC2016 # It is for the inner shell.
    find folder -name "*.${packing%:*}" -exec sh -ec 'for file; do "$0" -dcq "$file" >"${file%.*}"; rm "$file"; done' "${packing#*:}" {} +
  done
  find folder -name 'blobs_*.toc' -exec cat {} + >>"$dump_file/blobs.toc"
}

dump_as_sql() {
  if [ -n "$is_archive" ]; then pg_restore --create --file=- "$@" "$dump_file"; else cat "$dump_file"; fi
}

# shellcheck disable=SC2153 # They are in the environment.
as_imported() { filter postgres-import "$version" "$survey" "$ASKED_LOCALE" "$PRESENT_LOCALE" "$@"; }

dump_roles() { pg_dumpall --roles-only; }

load_beside() { load as_dumped cat; }

# shellcheck disable=SC2034 # dump_line is for `load`.
fill() {
  override_app_settings
  from_old dump_roles load_beside
  # The dump may act as any role, or give it what only a superuser can own.
  sql -c "SELECT format('ALTER ROLE %I NOSUPERUSER;', rolname) FROM pg_roles WHERE NOT rolsuper AND rolname !~ '^pg_'" >demote.sql
  sed 's/ NOSUPERUSER;$/ SUPERUSER;/' demote.sql | sql
  invent_named_roles
  [ -n "$is_archive" ] || dump_line='line \1 of the dump: '
  load as_imported dump_as_sql
  assert_tables "$(sql -d app -c "SELECT count(*) FROM pg_tables WHERE schemaname NOT IN ('pg_catalog', 'information_schema')")"
  # The dump may have dropped one.
  sql -v ON_ERROR_STOP=0 <demote.sql 2>/dev/null && rm demote.sql
  # A dump that names no database has none of its settings.
  case $survey in *'"source":'*) ;; *) from_old dump_app_settings sql ;; esac
  sql -d app <<'END' >/dev/null
SELECT 'ALTER DATABASE app SET search_path TO "$user", public, heroku_ext' FROM pg_namespace
WHERE nspname = 'heroku_ext' AND current_setting('search_path') !~ 'heroku_ext' \gexec
ANALYZE;
END
  follow_owner
  retire_invented_roles
}

dump_app_settings() {
  sql <<'END'
SELECT format($$INSERT INTO pg_db_role_setting SELECT oid, %1$L::regrole, %2$L FROM pg_database WHERE datname = 'app'
  AND NOT EXISTS (SELECT FROM pg_db_role_setting WHERE setdatabase = oid AND setrole = %1$L::regrole);$$, setrole::regrole, setconfig)
FROM pg_db_role_setting, pg_database WHERE oid = setdatabase AND datname = 'app'
END
}

# If one role owns the tables and cannot log in here, the app was that role. It gets that role's settings, and its own schema.
follow_owner() {
  sql -d app <<'END' >/dev/null
SELECT count(DISTINCT relowner) = 1 AND NOT bool_or(rolcanlogin) AS is_one, min(relowner::bigint) AS owner, min(quote_ident(rolname)) AS name
FROM pg_class JOIN pg_roles ON pg_roles.oid = relowner WHERE relkind IN ('r', 'p') AND rolname <> 'app' \gset
\if :is_one
  WITH here AS (SELECT settings.* FROM pg_db_role_setting AS settings, pg_database WHERE oid = setdatabase AND datname = 'app')
  INSERT INTO pg_db_role_setting SELECT setdatabase, 'app'::regrole, setconfig FROM here
  WHERE setrole = :owner AND NOT EXISTS (SELECT FROM here WHERE setrole = 'app'::regrole);
  \connect
  SELECT format('ALTER ROLE app IN DATABASE app SET search_path TO %s', replace(path, '"$user"', :'name'))
  FROM current_setting('search_path') AS path WHERE path LIKE '%"$user"%' AND to_regnamespace(:'name') IS NOT NULL \gexec
\endif
END
}

# A dump names roles that it does not hold. PostgreSQL says which, when the schema is tried.
invent_named_roles() {
  : >invented
  # Other SQL may make roles itself, and could then not run twice.
  [ -n "$is_whole" ] || return 0
  { dump_as_sql 2>printer || touch failed; } | as_imported schema >schema.sql 2>editor || touch failed
  [ ! -e failed ] || fail_with_first printer editor
  while :; do
    psql -X -q -d postgres -f schema.sql 2>&1 >/dev/null | LC_ALL=C sed -n 's/^.*ERROR:  role "\(.*\)" does not exist$/\1/p' | sort -u >roles
    [ -s roles ] || break
    while IFS= read -r role; do echo 'CREATE ROLE :"role" SUPERUSER' | sql -v role="$role"; done <roles
    cat roles >>invented
  done
  rm -f schema.sql roles printer editor
}

# What they own goes to app. One that a grant or a policy names has to stay.
retire_invented_roles() {
  while IFS= read -r role; do
    echo 'REASSIGN OWNED BY :"role" TO app; ALTER ROLE :"role" NOSUPERUSER' | sql -d app -v role="$role"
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

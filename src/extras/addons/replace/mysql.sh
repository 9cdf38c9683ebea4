# shellcheck shell=sh
load_dump() {
  assert_own_kind
  assert_whole '^-- (MySQL|MariaDB) dump ' '^-- Dump completed'
  survey=$(filter mysql-survey <dump)
  cp "$OLD_FOLDER/my.cnf" .
  prepare
  while_serving fill
}

fill() {
  furnish
  from_old dump_users load_all
  from_old dump_surroundings load_what_loads
  # What the dump defines is to belong to app, which has the URL's password here until the last copy.
  log_in_as app "$PASSWORD"
  collations=$(sql -e "SELECT if(collation_name LIKE 'uca%', concat(character_set_name, '_', collation_name), collation_name)
    FROM information_schema.collation_character_set_applicability WHERE character_set_name LIKE 'utf8%'")
  load_edited app filter mysql-import "$survey" "$collations" <dump >warnings
  garbled=$(grep -aE -m 1 'Incorrect string value|Cannot convert' warnings | sed 's/^[^:]*: //')
  [ -z "$garbled" ] || refuse "some of the dump's text would be replaced by question marks:
$garbled"
  assert_tables "$(sql -e "SELECT count(*) FROM information_schema.tables WHERE table_schema = 'app'")"
  # Only now, or one would be taken for the cause of a failure.
  cat warnings && rm warnings
  has_scheduler || warn_of_events
}

has_scheduler() { grep -qiE '^ *event.scheduler *(= *(on|1|true) *)?$' my.cnf; }

warn_of_events() {
  sql -e "SELECT 'the events of the dump do not run until \$DATA_ROOT/../mysql/my.cnf has event_scheduler = ON, and mysql has started again.'
    FROM information_schema.events WHERE event_schema = 'app' AND status = 'ENABLED' LIMIT 1"
}

# The collation of app, for a dump that names none, and the other databases' tables, which its views may read.
dump_surroundings() {
  sql -e "SELECT concat('ALTER DATABASE app COLLATE ', default_collation_name, ';') FROM information_schema.schemata WHERE schema_name = 'app'" || exit
  client mariadb-dump --force --no-data --skip-lock-tables --skip-triggers --routines --all-databases \
    --ignore-database=mysql --ignore-database=sys --ignore-database=app 2>/dev/null || :
}
# The last copy replaces them, and says if that fails.
load_what_loads() { sql --force mysql >/dev/null 2>&1 || :; }

dump_others() {
  client mariadb-dump --no-create-info --replace --complete-insert --skip-add-locks --where="User <> '_paas'" mysql global_priv || exit
  dump_users
  dump --all-databases --ignore-database=mysql --ignore-database=sys --ignore-database=app --add-drop-database
}

take_others() { from_old dump_others load_all; }
copy_rest() { with_both take_others; }

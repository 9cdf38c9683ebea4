# shellcheck shell=sh
load_dump() {
  assert_whole '^-- (MySQL|MariaDB) dump ' '^-- Dump completed'
  assert_one_database "$(grep -a '^USE `' dump | sort -u | wc -l)"
  cp ../mysql/my.cnf .
  prepare
  while_serving fill
}

fill() {
  furnish
  from_old dump_users load_all
  # What the dump defines is to belong to app, which has the URL's password here until the last copy.
  log_in_as app "$PASSWORD"
  # shellcheck disable=SC2016 # It is perl.
  KNOWS_0900=$(sql -e "SELECT count(*) FROM information_schema.collations WHERE collation_name = 'utf8mb4_0900_ai_ci'") perl -pe '
    next if /^(INSERT |REPLACE |\()/;
    $_ = "" if /^(USE `|CREATE DATABASE |(\/\*!\d+ )?DROP DATABASE |CHANGE (MASTER|REPLICATION) )/;
    $_ = "" if /^SET \@\@GLOBAL\.GTID_PURGED/ .. /;$/;
    s/^ALTER DATABASE `[^`]*`/ALTER DATABASE `app`/;
    # That user is not here, and whatever it defined would fail when it is used.
    s/DEFINER=`[^`]*`@`[^`]*`//;
    next if $ENV{KNOWS_0900} or !/utf8mb4_(\w+_)?0900_/;
    print STDERR "MariaDB lacks the 0900 collations of MySQL 8, so those are now utf8mb4_unicode_520_nopad_ci or utf8mb4_nopad_bin.\n" unless $said++;
    s/utf8mb4_(\w+_)?0900_a[is]_ci/utf8mb4_unicode_520_nopad_ci/g;
    s/utf8mb4_(\w+_)?0900_\w+/utf8mb4_nopad_bin/g;
  ' dump 2>warnings | sql app >/dev/null
  assert_tables "$(sql -e "SELECT count(*) FROM information_schema.tables WHERE table_schema = 'app'")"
  # Only now, or one would be taken for the cause of a failure.
  cat warnings >&2 && rm warnings
}

dump_others() {
  client mariadb-dump --no-create-info --replace --complete-insert --skip-add-locks --where="User <> '_paas'" mysql global_priv || exit
  dump_users
  dump --all-databases --ignore-database=mysql --ignore-database=sys --ignore-database=app --add-drop-database
}

take_others() { from_old dump_others load_all; }
copy_rest() { with_both take_others; }

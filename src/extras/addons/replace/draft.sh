# shellcheck shell=sh
# These run in the folder of a draft, which gets a server of its own on PORT. The add-on is KIND, lies in OLD_FOLDER, and answers on OLD_PORT.

# Calls a function while a server runs on the files of this folder.
while_serving() (
  serve >server.log 2>&1 &
  server=$!
  trap 'kill "$server" 2>/dev/null && wait "$server" || :' EXIT
  until log_in && is_ready; do
    if ! kill -0 "$server" 2>/dev/null; then
      echo 'the server did not start:' >&2 && tail -n 5 server.log >&2
      exit 1
    fi
    sleep 0.1
  done
  "$@"
)

# Gives what the function $1 prints for the old server to the command that follows.
# shellcheck disable=SC2030 # Only the printer is to have that port.
from_old() {
  printer=$1
  shift
  { (cd "$OLD_FOLDER" && PORT=$OLD_PORT && log_in && "$printer") || touch failed; } | "$@"
  [ ! -e failed ]
}

# Calls the function $1 while both run, the old one too on a port that the app does not know.
# shellcheck disable=SC2031 # This is the draft's own port.
with_both() {
  draft=$PWD draft_port=$PORT
  while_serving beside_old "$1"
}
beside_old() (cd "$OLD_FOLDER" && PORT=$OLD_PORT && enter && while_serving back_in_draft "$1")
back_in_draft() (cd "$draft" && PORT=$draft_port && enter && log_in && "$1")

seal() { rm -f dump server.log && sync -f .; }

refuse() {
  echo "$1" >&2
  exit 1
}

# Its dump would fail with a syntax error, which tells nothing.
assert_own_kind() {
  case $(head -c 300 dump | tr -d '\0') in
    PGDMP* | *'-- PostgreSQL database '*) writer=postgres ;;
    *'-- MySQL dump '* | *'-- MariaDB dump '*) writer=mysql ;;
    REDIS0* | VALKEY0*) writer=redis ;;
    'SQLite format 3'*) writer=SQLite ;;
    '<'*) refuse 'this is HTML or XML, such as the error page of a download. Look at the file, and dump without --xml' ;;
    *) writer=$KIND ;;
  esac
  [ "$writer" = "$KIND" ] || refuse "this is from $writer, and an import does not convert it for $KIND"
}

# A client takes a dump that ends early for a whole one. $1 is how its first lines go, and $2 its last.
assert_whole() {
  head -n 5 dump | grep -qaE "$1" || return 0
  tail -c 2000 dump | grep -qaE "$2" || refuse 'the dump is cut short'
  is_whole=1
}

# $1 is how many tables were loaded. Text that is all comment, or is no SQL at all, can load without an error.
assert_tables() {
  [ "$1" = 0 ] || return 0
  [ -n "$is_whole" ] || refuse 'this makes no table, and no dump program wrote it'
  echo 'the dump has no table. Is it of the right database?' >&2
}

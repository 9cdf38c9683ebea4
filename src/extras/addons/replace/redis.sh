# shellcheck shell=sh
load_dump() {
  case $(head -c 6 dump | tr -d '\0') in
    REDIS0 | VALKEY) take_snapshot ;;
    \*[1-9]*) take_commands ;;
    *) refuse 'this is not an RDB file, nor an append-only file' ;;
  esac
  from_old list_users cat >users.once
}

take_snapshot() {
  if ! said=$(redis-check-rdb dump 2>&1); then
    case $said in *'RDB format version'* | *'Wrong signature'*) refuse_newer ;; esac
    refuse "the dump is damaged or cut short: $(echo "$said" | grep -A 1 ERROR | tail -n 1)"
  fi
  mv dump appendonly.aof
  while_serving :
}

refuse_newer() {
  writer=$(head -c 200 dump | LC_ALL=C tr -c 'a-z0-9.-' ' ' | grep -oE '(redis|valkey)-ver [0-9.]+' | sort | tail -n 1 | sed 's/-ver//')
  program=redis
  case $writer in valkey*) program=valkey ;; esac
  refuse "the dump is from ${writer:-a newer Redis}, whose format this server's redis $(redis-server --version | sed 's/.* v=\([^ ]*\).*/\1/') cannot read
Where that version is installed, turn the dump into commands. With only dump.rdb in the folder:
  $program-server --port 0 --unixsocket socket --aof-use-rdb-preamble no
  $program-cli -s socket bgrewriteaof    # in a second shell
Then import appendonlydir/*.base.aof."
}

# By a client, since a server that reads the file itself passes over a command that fails.
take_commands() {
  redis-check-aof dump >/dev/null 2>&1 || refuse 'the dump is damaged or cut short'
  while_serving send_commands
}

send_commands() {
  client --pipe --pipe-timeout 0 <dump >replies 2>&1 ||
    refuse "this server's Redis refuses some of the dump's commands: $(head -n 1 replies)
Leave out the keys that need a newer one, or have root install that."
  rm replies
}

list_users() { client acl list | grep -v '^user _paas '; }

# A snapshot has all that there is.
copy_rest() { :; }

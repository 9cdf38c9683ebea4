# shellcheck shell=sh
enter() { :; }

# A server that an earlier paas started has no account _paas.
log_in() {
  account=default REDISCLI_AUTH=$PASSWORD
  [ ! -s own-password ] || account=_paas REDISCLI_AUTH=$(cat own-password)
  export REDISCLI_AUTH
}

client() { redis-cli -p "$PORT" --user "$account" "$@"; }
is_locked_out() { client ping 2>&1 | grep -qE 'WRONGPASS|NOAUTH|NOPERM'; }

prepare() { :; }

serve() {
  make_own_password
  channels=allchannels
  ! redis-server --version | grep -qF ' v=6.0.' || channels=
  printf '%s\n' 'bind 127.0.0.1' "port $PORT" "requirepass $PASSWORD" 'appendonly yes' 'save ""' \
    "user _paas on >$(cat own-password) allkeys $channels allcommands" >redis.conf
  # Redis forgets its users when it stops, but an import is to change none.
  [ ! -e users.once ] || { cat users.once >>redis.conf && rm users.once; }
  exec redis-server ./redis.conf
}

# A refusal is an answer too.
is_ready() { [ "$(client ping 2>&1)" = PONG ] || is_locked_out; }
furnish() { :; }

connect() {
  leave_for_data
  exec redis-cli -p "$PORT" --user "$account" "$@"
}

export_dump() { dump_snapshot; }

dump_snapshot() {
  find . -maxdepth 1 -name 'dump.??????' -mtime +0 -delete
  file=$(mktemp dump.XXXXXX)
  trap 'rm -f "$file"' EXIT
  trap 'exit 1' PIPE TERM HUP
  if ! said=$(client --rdb "$file" 2>&1) || [ ! -s "$file" ]; then
    echo "$said" >&2
    exit 1
  fi
  cat "$file"
}

# An append-only file may begin with a snapshot, and Redis reads no other file when that is on.
load_snapshot() { cat >appendonly.aof; }

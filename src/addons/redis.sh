# shellcheck shell=sh
enter() { export REDISCLI_AUTH="$PASSWORD"; }

prepare() { :; }

serve() {
  printf '%s\n' 'bind 127.0.0.1' "port $PORT" "requirepass $PASSWORD" 'appendonly yes' 'save ""' >redis.conf
  exec redis-server ./redis.conf
}

is_ready() { [ "$(redis-cli -p "$PORT" ping 2>&1)" = PONG ]; }
furnish() { :; }

connect() {
  leave_for_data
  exec redis-cli -p "$PORT" "$@"
}

export_dump() { dump_snapshot; }

dump_snapshot() {
  find . -maxdepth 1 -name 'dump.??????' -mtime +0 -delete
  file=$(mktemp dump.XXXXXX)
  trap 'rm -f "$file"' EXIT
  trap 'exit 1' PIPE TERM HUP
  if ! said=$(redis-cli -p "$PORT" --rdb "$file" 2>&1) || [ ! -s "$file" ]; then
    echo "$said" >&2
    exit 1
  fi
  cat "$file"
}

# An append-only file may begin with a snapshot, and Redis reads no other file when that is on.
load_snapshot() { cat >appendonly.aof; }

# shellcheck shell=sh
# Comes before each of our scripts that runs podman.
is_running() { kill -0 "$(cat "$1" 2>/dev/null)" 2>/dev/null; }

is_linked_to_process() { kill -0 "$(readlink "$1")" 2>/dev/null; }

await_link() {
  tries=600
  until is_linked_to_process "$1"; do
    [ $((tries -= 1)) -gt 0 ] || { echo "paas: $2 did not start. For the cause, see: logs APP podman" >&2 && exit 125; }
    sleep 0.05
  done
}

# Without the engine's namespaces podman would make new ones, which would end with this process.
await_engine() {
  await_link "$PAAS_ENGINE/ready" podman
  [ -e "$XDG_RUNTIME_DIR/libpod/tmp/pause.pid" ] && ! is_running "$XDG_RUNTIME_DIR/libpod/tmp/pause.pid" || return 0
  kill "$(readlink "$PAAS_ENGINE/ready")"
  echo 'paas: the pause process of podman was killed, so the containers start again' >&2
  exit 125
}

await_network() {
  is_linked_to_process "$XDG_RUNTIME_DIR/network-ready" && return
  echo 1<>"$XDG_RUNTIME_DIR/network-wanted"
  await_link "$XDG_RUNTIME_DIR/network-ready" "the services' network"
}

call_podman() {
  await_engine
  exec podman "$@"
}

# Runs the rest in the container $2, for at most $1 seconds.
check_health() {
  await_engine
  limit=$1
  shift
  exec timeout --foreground --kill-after 1 "$limit" podman exec "$@"
}

# As SOFT:HARD. Some programs close every descriptor up to their limit, which takes minutes if that is a billion.
most_files() {
  # shellcheck disable=SC3045 # dash has it.
  most=$(ulimit -Hn)
  [ "$most" -le 1048576 ] || most=1048576
  echo "$most:$most"
}

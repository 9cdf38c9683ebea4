# shellcheck shell=sh
# Runs a container until it ends. $1 is the folder of its own files, $2 the signal that stops it, and $3 is set
# if it joins the services' network. $4 is its OOM score. The rest are for podman run.
run_container() {
  own=$1 signal=$2 score=$4
  await_engine
  [ -z "$3" ] || await_network
  shift 4
  # No process may go below its own score.
  lowest=$(cat /proc/self/oom_score_adj)
  [ "$score" -le "$lowest" ] || set -- "--oom-score-adj=$score" "$@"
  # After one that was killed with its monitor, podman 5 fails at the first try to remove it.
  [ ! -e "$own/pid" ] || podman rm --force --time 0 "${own##*/}" >/dev/null 2>&1
  rm -f "$own/pid"
  # A shell has what it puts in the background ignore Ctrl-C, and read nothing.
  { env --default-signal podman run --pidfile "$own/pid" "$@" <&3 3<&- & } 3<&0
  podman=$!
  trap 'stop_container "$signal"' TERM
  trap 'stop_container KILL' HUP
  trap : INT QUIT
  while wait "$podman"; status=$?; kill -0 "$podman" 2>/dev/null; do :; done
  # A trap cuts the wait short, and then only another tells the status.
  [ "$status" -le 128 ] || { wait "$podman" 2>/dev/null; again=$?; [ "$again" = 127 ] || status=$again; }
  ! is_running "$own/pid" || stop_container KILL
  rm -rf "$own"
  exit "$status"
}

# Not through podman, which would have to start first, and cannot once the server shuts down.
stop_container() {
  while [ ! -s "$own/pid" ] && [ -d "/proc/$podman/fd" ] && ! grep -q '^State:.Z' "/proc/$podman/status"; do sleep 0.05; done
  kill "-$1" "$(cat "$own/pid" 2>/dev/null)" 2>/dev/null
}

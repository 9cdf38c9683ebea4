# shellcheck shell=sh disable=SC2154 # It follows network.sh.
# Runs a container until it ends. $1 is the folder of its own files, $2 the signal that stops it, and $3 is set
# if it joins the services' network. $4 is its OOM score. The rest are for podman run.
# PAAS_CONTAINER_ADDRESS is its address there, and PAAS_CONTAINER_FRONT that of its front.
# PAAS_CONTAINER_JOB is set if it is done once it exits with 0, and PAAS_CONTAINER_ONCE if a failure ends it too.
# PAAS_CONTAINER_OWNER has the network that it shares.
run_container() {
  own=$1 signal=$2 score=$4 is_stopping=
  await_engine
  [ -z "$PAAS_CONTAINER_JOB" ] || rest_if_done
  [ -z "$3" ] || { await_network && pin_bridge; }
  shift 4
  # No process may go below its own score.
  lowest=$(cat /proc/self/oom_score_adj)
  [ "$score" -le "$lowest" ] || set -- "--oom-score-adj=$score" "$@"
  # After one that was killed with its monitor, podman 5 fails at the first try to remove it.
  [ ! -e "$own/pid" ] || podman rm --force --time 0 "${own##*/}" >/dev/null 2>&1
  rm -f "$own/pid"
  [ ! -e "$own/grants" ] || grant_files || exit 125
  join_front || { echo "paas: this service's address could not be set up. For the cause, see: logs APP podman" >&2 && exit 125; }
  if [ -n "$PAAS_CONTAINER_OWNER" ]; then
    await_owner
    set -- "--network=ns:/proc/$owner/ns/net" "--hostname=$owner_name" "--volume=$owner_hosts:/etc/hosts" "$@"
  fi
  # A shell has what it puts in the background ignore Ctrl-C, and read nothing.
  { env --default-signal podman run --pidfile "$own/pid" "--ulimit=nofile=$(most_files)" "$@" <&3 3<&- & } 3<&0
  podman=$!
  trap 'is_stopping=yes; hand_over_front; stop_container "$signal"' TERM
  trap 'is_stopping=yes; stop_container KILL' HUP
  trap : INT QUIT
  # The owner's next container has another network, which this one joins when its supervisor starts it again.
  trap '[ -n "$is_stopping" ] || stop_container KILL' USR1
  [ -z "$PAAS_CONTAINER_OWNER" ] || { watch_owner >/dev/null 2>&1 & }
  while wait "$podman"; status=$?; kill -0 "$podman" 2>/dev/null; do :; done
  # A trap cuts the wait short, and then only another tells the status.
  [ "$status" -le 128 ] || { wait "$podman" 2>/dev/null; again=$?; [ "$again" = 127 ] || status=$again; }
  ! is_running "$own/pid" || stop_container KILL
  rm -rf "$own"
  [ -z "$PAAS_CONTAINER_FRONT" ] || { rm -f "$fronts/$PAAS_CONTAINER_FRONT/$PAAS_CONTAINER_ADDRESS" && echo 1<>"$XDG_RUNTIME_DIR/network-wanted"; }
  [ -z "$PAAS_CONTAINER_JOB" ] || [ "$status$is_stopping" != 0 ] || finish_job
  # Higher ones are podman's, or a signal's. It exits all the same, so that a deploy and the log see its status.
  [ -z "$PAAS_CONTAINER_ONCE" ] || [ -n "$is_stopping" ] || [ "$status" -ge 125 ] || : >"$PAAS_ENGINE/failed.$PAAS_CONTAINER_JOB"
  exit "$status"
}

# Not through podman, which would have to start first, and cannot once the server shuts down.
stop_container() {
  while [ ! -s "$own/pid" ] && [ -d "/proc/$podman/fd" ] && ! grep -q '^State:.Z' "/proc/$podman/status"; do sleep 0.05; done
  kill "-$1" "$(cat "$own/pid" 2>/dev/null)" 2>/dev/null
}

await_owner() {
  tries=1200
  until is_running "${own%/*}/$PAAS_CONTAINER_OWNER/pid" &&
    facts=$(podman container inspect --format '{{.State.Pid}} {{.Config.Hostname}} {{.HostsPath}}' "$PAAS_CONTAINER_OWNER" 2>/dev/null) &&
    [ "${facts%% *}" != 0 ]; do
    [ $((tries -= 1)) -gt 0 ] || { echo "paas: ${PAAS_CONTAINER_OWNER%%.*}, whose network this service shares, does not run" >&2 && exit 125; }
    sleep 0.05
  done
  owner=${facts%% *} facts=${facts#* }
  owner_name=${facts%% *} owner_hosts=${facts#* }
}

watch_owner() {
  while kill -0 "$owner" && kill -0 "$podman"; do sleep 0.5; done
  ! kill -0 "$podman" || kill -USR1 $$
}

# Each line of the list has an owner, a mode, the name of a copy to make, and the file to make it of.
grant_files() {
  # shellcheck disable=SC2016 # It is for the inner shell.
  podman unshare sh -ec 'while read -r owner mode name file; do
    rm -rf "$0/$name"; cp -RL "$file" "$0/$name"; find "$0/$name" -type f -exec chmod "$mode" {} +; chown -R "$owner" "$0/$name"
  done' "$own" <"$own/grants"
}

join_front() {
  # An earlier release's may still have this address.
  [ ! -e "$fronts/${PAAS_CONTAINER_ADDRESS:-none}/pid" ] || settle_fronts 60 || return
  [ -n "$PAAS_CONTAINER_FRONT" ] || return 0
  folder=$fronts/$PAAS_CONTAINER_FRONT
  mkdir -p "$folder" && cp "$own/front" "$folder/options-$PAAS_CONTAINER_ADDRESS" && echo "${own##*/}" | cut -d . -f 1 >"$folder/service" &&
    echo $$ >"$folder/$PAAS_CONTAINER_ADDRESS" && settle_fronts 60 && [ -s "$folder/targets" ]
}

# If another container takes over, gives the callers of this one PAAS_CONTAINER_DRAIN tenths of a second to finish.
hand_over_front() {
  [ -n "$PAAS_CONTAINER_FRONT" ] || return 0
  rm -f "$folder/ready-$PAAS_CONTAINER_ADDRESS"
  alike=$(fronts_like "$folder")
  [ -n "$(for one in $alike; do ready_in "$fronts/$one"; done)" ] && settle_fronts 2 || return 0
  # All that comes through a front has its address, which the kernel's table has backwards.
  callers=$(echo "$alike" | while IFS=. read -r a b c d; do printf '%02X%02X%02X%02X:.... 0[138] \n' "$d" "$c" "$b" "$a"; done)
  tables=/proc/$(cat "$own/pid" 2>/dev/null)/net tries=$PAAS_CONTAINER_DRAIN
  while sleep 0.1 && [ $((tries -= 1)) -gt 0 ] && grep -qs "$callers" "$tables/tcp" "$tables/tcp6"; do :; done
}

# The supervisor would start whatever ends again, so a job that has ended waits here.
rest_if_done() {
  rm -f "$PAAS_ENGINE/done.$PAAS_CONTAINER_JOB"
  if [ -e "$HOME/done/$PAAS_CONTAINER_JOB" ]; then
    outcome='done'
  else
    rm "$PAAS_ENGINE/failed.$PAAS_CONTAINER_JOB" 2>/dev/null || return 0
    outcome=failed
    echo 'paas: it has failed, and has restart: "no". So it rests until the next release, or until stop and start.'
  fi
  ln -s "$outcome" "$PAAS_ENGINE/done.$PAAS_CONTAINER_JOB"
  trap - TERM HUP
  exec sleep infinity
}

finish_job() {
  mkdir -p "$HOME/done" && : >"$HOME/done/$PAAS_CONTAINER_JOB" && sync "$HOME/done/$PAAS_CONTAINER_JOB" "$HOME/done" "$HOME" || return
  # Those of a few releases stay, since one that fails gives way to the one before.
  find "$HOME/done" -name "${PAAS_CONTAINER_JOB%.v*}.v*" | sort -rV | tail -n +50 | xargs -rd '\n' rm -f
  echo 'paas: it has ended with status 0, and is done until the next release. With restart: always, it would start again.'
  rest_if_done
}

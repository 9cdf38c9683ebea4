# shellcheck shell=sh
# paas does not know what is in a volume. But any database recovers from a copy of one moment, as it does from a power cut.
as_owner() { unshare --map-auto --map-root-user -- "$@"; }

# The first process of each container that has a volume.
volume_users() {
  ! is_linked_to_process "$PAAS_ENGINE/ready" || podman ps --filter "label=$label" --format '{{.Pid}}'
}

# Stops these processes and all below them, and prints each before it does.
hold_still() {
  while [ $# -gt 0 ]; do
    echo "$@"
    kill -STOP "$@" 2>/dev/null
    for pid; do
      tries=500
      while grep -qs '^State:.[RSD]' /proc/"$pid"/task/*/status && [ $((tries -= 1)) -gt 0 ]; do sleep 0.01; done
    done
    # shellcheck disable=SC2046 # One word for each pid.
    set -- $(IFS=, && pgrep -P "$*")
  done
}

# It outlasts a backup that is killed.
resume_at_end_of_input() {
  # shellcheck disable=SC2016 # It is for the inner shell.
  setsid sh -c 'kill -CONT $(cat) 2>/dev/null' >/dev/null 2>&1
}

# 24 means that a file went while it was read.
mirror() { as_owner rsync -aHS --numeric-ids --no-specials --no-devices --quiet "$@" "$volumes/" "$copy/" || [ $? = 24 ]; }

# A file's time does not change with every write to memory that maps it.
catch_up() {
  (cd "$volumes" && as_owner find . -type f -newerct "@$((began - 60))" -print0) | mirror --ignore-times --from0 --files-from=- && mirror --delete
}

# Runs the command from $5 on, in the volumes $1 or in a copy. That goes in $2, which must keep $3 bytes free. $4 labels the containers.
in_still_volumes() {
  volumes=$1 scratch=$2/.copying.$$ keep_free=$3 label=$4
  shift 4
  [ -d "$volumes" ] || exit 0
  users=$(volume_users) || exit
  [ -n "$users" ] || { cd "$volumes" && as_owner "$@"; exit; }

  for stale in "${scratch%.*}".*; do kill -0 "${stale##*.}" 2>/dev/null || as_owner rm -rf "$stale"; done
  size=$(as_owner du -sB1 "$volumes" 2>/dev/null | cut -f1)
  [ $((size + keep_free)) -le $(($(stat -f -c '%a * %S' "$volumes"))) ] ||
    { echo "the server's disk is too full for a copy of the volumes" >&2 && exit 1; }
  trap 'as_owner rm -rf "$scratch"' EXIT
  trap 'exit 1' PIPE TERM HUP
  copy=$scratch/volumes began=$(date +%s)
  mkdir -m 700 "$scratch" && mirror || exit
  # shellcheck disable=SC2086 # One word for each pid.
  { users=$(volume_users) && hold_still $users && catch_up >&2 && : >"$scratch/whole"; } | resume_at_end_of_input
  [ -e "$scratch/whole" ] && cd "$copy" && as_owner "$@"
}

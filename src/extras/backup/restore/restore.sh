# shellcheck shell=sh
# Unpacks stdin into $1. $2 is tar's option for the owners.
unpack_folder() {
  mkdir -p "$1" && exec tar -x -p "$2" --numeric-owner --xattrs --xattrs-include='user.*' --warning=no-timestamp -C "$1"
}

# Only what still belongs to the old release has this DATA_ROOT: a cron job, or a `run`.
old_users() { grep -lzxF "DATA_ROOT=$1/files" /proc/[0-9]*/environ 2>/dev/null | cut -d/ -f3; }

# Ends what uses the data in $1, unless the set $2 has already taken its place.
end_old_users() {
  [ ! -L "$2/files" ] || return 0
  for signal in TERM KILL; do
    tries=100
    # shellcheck disable=SC2046 # One word for each pid.
    kill "-$signal" $(old_users "$1") 2>/dev/null
    while [ -n "$(old_users "$1")" ] && [ $((tries -= 1)) -gt 0 ]; do sleep 0.1; done
  done
}

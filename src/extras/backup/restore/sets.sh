# shellcheck shell=sh
# A set of data is a folder in .restores that has some of the folders of the app's own data.

# Makes the set $2 beside the data in $1, and lists what it has. The rest are the names of the data's folders.
prepare_set() {
  data=$1 incoming=$2
  shift 2
  mkdir -p "$incoming/files" && cd "$data" || exit
  # A folder that is a mount of its own could not be traded for another.
  for name; do
    if mountpoint -q --nofollow "$name"; then
      echo "$data/$name is a mount point. Mount that volume at $data instead." >&2
      exit 1
    fi
  done
  cd "$incoming" && for name in *; do [ -L "$name" ] || echo "$name"; done
}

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

# In the data folder $1, puts the folders of the set $2 in place, and those that were there in $3.
# The rest are the names of the folders. It can be repeated after a cut at any point.
swap_in() {
  data=$1 incoming=$2 replaced=$3
  shift 3
  cd "$data" && mkdir -p "$replaced" || exit
  for name; do
    [ -d "$incoming/$name" ] && [ ! -L "$incoming/$name" ] || continue
    ! is_there "$data/$name" || mv -T --backup=numbered "$name" "$replaced/$name" || exit
    move_leaving_link "$incoming/$name" "$data/$name" || exit
  done
  sync -f .
}

# Deletes every set in $1 but $2. Links stay: a build may have noted the path that its data had at the time.
sweep_sets() {
  cd "$1" 2>/dev/null || exit 0
  for set in *; do
    [ -d "$set" ] && [ "$set" != "$2" ] || continue
    for entry in "$set"/*; do [ -L "$entry" ] || wipe "$entry" || exit; done
    rmdir "$set" 2>/dev/null || true
  done
}

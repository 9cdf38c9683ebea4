# shellcheck shell=sh
# A set of data is a folder in .restores that has some of the folders of the app's own data.

# Makes the set $2 beside the data in $1, and lists what it has. The rest are the names of the data's folders.
prepare_set() {
  data=$1 incoming=$2
  shift 2
  mkdir -p "$incoming" && cd "$data" || exit
  # A folder that is a mount of its own could not be traded for another.
  for name; do
    if mountpoint -q --nofollow "$name"; then
      echo "$data/$name is a mount point. Mount that volume at $data instead." >&2
      exit 1
    fi
  done
  cd "$incoming" && for name in *; do [ -L "$name" ] || echo "$name"; done
}

# In the data folder $1, puts the folders of the set $2 in place, and those that were there in $3. If $4 is set, a link takes
# the place of each in $2. The rest are the names of the folders. It can be repeated after a cut at any point.
swap_in() {
  data=$1 incoming=$2 replaced=$3 leaves_links=$4
  shift 4
  cd "$data" && mkdir -p "$replaced" || exit
  for name; do
    [ -d "$incoming/$name" ] || continue
    [ -z "$leaves_links" ] || [ ! -L "$incoming/$name" ] || continue
    ! is_there "$data/$name" || mv -T --backup=numbered "$name" "$replaced/$name" || exit
    if [ -n "$leaves_links" ]; then move_leaving_link "$incoming/$name" "$data/$name"; else mv -T "$incoming/$name" "$name"; fi || exit
  done
  sync -f .
}

# Deletes every set in $1 but those that the rest name. Links stay: a build may have noted the path that its data had at the time.
sweep_sets() {
  cd "$1" 2>/dev/null || exit 0
  shift
  for set in *; do
    [ -d "$set" ] || continue
    for kept; do [ "$set" != "$kept" ] || continue 2; done
    for entry in "$set"/*; do [ -L "$entry" ] || wipe "$entry" || exit; done
    rmdir "$set" 2>/dev/null || true
  done
}

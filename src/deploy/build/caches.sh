# shellcheck shell=sh
empty_cache() {
  wipe "$1"
  mkdir "$1"
}

# Writes the marker $2 once all in $1 is on the disk.
mark_ready() { sync -f "$1" && chmod 755 "$1" && : >"$2"; }

# In the home folder $1, moves the folders that follow $2 into $2.
set_aside() {
  aside=$2
  cd "$1" && shift 2 && wipe "$aside" || exit
  for folder; do
    [ ! -e "$folder" ] || { mkdir -p "$aside/$(dirname "$folder")" && mv -T "$folder" "$aside/$folder"; } || exit
  done
}

# Undoes set_aside.
put_back() {
  aside=$2
  cd "$1" && shift 2 || exit
  for folder; do
    [ ! -e "$aside/$folder" ] || { wipe "$folder" && mv -T "$aside/$folder" "$folder"; } || exit
  done
}

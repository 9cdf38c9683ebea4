# shellcheck shell=sh
# Moves the paths into the folder $1. Renaming is instant, so the slow deletion can happen after the app's lock is released.
move_to_trash() {
  { mkdir -p "$1" && trash=$(mktemp -d "$1/XXXXXX"); } || trash=
  shift
  count=0
  for path; do
    [ -e "$path" ] || continue
    count=$((count + 1))
    { [ -n "$trash" ] && mv "$path" "$trash/$count"; } || wipe "$path"
  done
}

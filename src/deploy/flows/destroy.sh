# shellcheck shell=sh
# Empties the builds in $1 and each of the other folders. Root removes whatever this cannot.
wipe_bulk() {
  {
    wipe "$1"/*/*
    shift
    for folder; do wipe "$folder"/* "$folder"/.[!.]*; done
  } 2>/dev/null
  true
}

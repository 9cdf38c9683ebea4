# shellcheck shell=sh
# Empties the builds in $1, the dependencies in $2 and the home folder $3, and removes the data $4 if that is given.
# Root removes whatever this cannot.
wipe_bulk() {
  {
    wipe "$1"/*/* "$2"/* "$3"/* "$3"/.[!.]*
    [ -z "$4" ] || wipe "$4"
  } 2>/dev/null
  true
}

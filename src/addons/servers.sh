# shellcheck shell=sh
# Calls the function $2 in the folder of the add-on $1.
in_folder() {
  set -e
  umask 077
  mkdir -p "$1"
  cd "$1"
  shift
  enter
  "$@"
}

# The folder $2 in $1 is renamed first, so that no later add-on can take over half of it.
delete_data() {
  cd "$1" && wipe .deleting && { [ ! -e "$2" ] || mv "$2" .deleting; } && sync . && wipe .deleting
}

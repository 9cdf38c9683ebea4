# shellcheck shell=sh
# In the data folder $1, moves the replaced files of the add-on $2 into the set $3, and deletes its drafts.
move_to_set() {
  cd "$1" && mkdir -p "$3" && wipe ".$2.draft" ".$2.earlier" || exit
  [ ! -e ".$2.replaced" ] || mv -T ".$2.replaced" "$3/$2" || exit
  sync -f .
}

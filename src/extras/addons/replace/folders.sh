# shellcheck shell=sh
# Each of these works in the data folder $1, on the add-on $2.

trade() { exchange "$1" "$2" || { mv -T "$1" "$1.aside" && mv -T "$2" "$1" && mv -T "$1.aside" "$2"; }; }

# The old files are never under a name that is swept, wherever this is cut short.
put_draft_in_place() {
  cd "$1" && rm -f ".$2.draft/dump" ".$2.draft/server.log" && sync -f . && wipe ".$2.earlier" || exit
  [ ! -e ".$2.replaced" ] || mv -T ".$2.replaced" ".$2.earlier" || exit
  mv -T ".$2.draft" ".$2.replaced" && sync . && trade ".$2.replaced" "$2" && sync .
}

take_draft_back() {
  cd "$1" && trade ".$2.replaced" "$2" && mv -T ".$2.replaced" ".$2.draft" || exit
  [ ! -e ".$2.earlier" ] || mv -T ".$2.earlier" ".$2.replaced"
  sync .
}

has_replaced() { [ -d "$1/.$2.replaced" ]; }
trade_with_replaced() { cd "$1" && trade ".$2.replaced" "$2" && sync .; }
sweep_drafts() { cd "$1" && wipe ".$2.draft" ".$2.earlier"; }
sweep_replaced() { sweep_drafts "$@" && wipe ".$2.replaced"; }

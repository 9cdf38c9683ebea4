# shellcheck shell=sh
# Has the program $1 load the table in $2, unless that file and the kernel's table are as the last load left them.
# nft looks each uid up as a name, which takes half a second with a thousand apps.
present() { { cat "$2" && "$1" list table inet paas; } 2>/dev/null | cksum; }

[ "$(present "$@")" = "$(cat "$2.loaded" 2>/dev/null)" ] || { "$1" -f "$2" && present "$@" >"$2.loaded"; }

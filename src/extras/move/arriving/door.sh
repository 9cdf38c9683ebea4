# shellcheck shell=sh
# Run as the user who logs in. Leaves their authorized_keys with no key of a move, or with only the line $1.
set -e
umask 077
mkdir -p .ssh
cd .ssh
touch authorized_keys
keys=$(readlink -f authorized_keys)
{ grep -v ' paas-move$' "$keys" || [ $? = 1 ]; [ -z "$1" ] || printf '%s paas-move\n' "$1"; } >"$keys.paas"
sync "$keys.paas"
mv "$keys.paas" "$keys"

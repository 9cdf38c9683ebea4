# shellcheck shell=sh
# Gives the folder $1 a script for each program that follows. Through a link, some would not find their files.
link_programs() {
  folder=$1
  shift
  mkdir -p "$folder" || exit
  for program; do
    quoted=$(printf %s "$program" | sed "s/'/'\\\\''/g")
    printf '#!/bin/sh\nexec '\''%s'\'' "$@"\n' "$quoted" >"$folder/${program##*/}" && chmod 755 "$folder/${program##*/}" || exit
  done
}

# With the names that they stand in for.
installed_packages() {
  # shellcheck disable=SC2016 # dpkg fills these in.
  dpkg-query --show --showformat '${db:Status-Status} ${Package} ${Provides}\n' 2>/dev/null | sed -n 's/^installed //p'
}

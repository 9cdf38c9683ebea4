# shellcheck shell=sh
# Gives the folder $1 a script that runs the program $2, after the line $3. Through a link, some would not find their files.
write_script() {
  file=$1/${2##*/}
  mkdir -p "$1" && printf '#!/bin/sh\n%s\nexec '\''%s'\'' "$@"\n' "$3" "$(printf %s "$2" | sed "s/'/'\\\\''/g")" >"$file" && chmod 755 "$file"
}

link_programs() {
  folder=$1
  shift
  for program; do write_script "$folder" "$program" '' || exit; done
}

# Debian's curl complains of conda-forge's libcurl at every start.
keep_own_libraries() { write_script "$1" "$2" 'unset LD_LIBRARY_PATH'; }

# With the names that they stand in for.
installed_packages() {
  # shellcheck disable=SC2016 # dpkg fills these in.
  dpkg-query --show --showformat '${db:Status-Status} ${Package} ${Provides}\n' 2>/dev/null | sed -n 's/^installed //p'
}

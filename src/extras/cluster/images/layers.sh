# shellcheck shell=sh
# Makes the layers of the image of a build that is a folder. The PATH is the system's, and APP_PATH the app's.

# Prints the path $1 with its folder resolved, then each link on the way to the file itself.
link_chain() {
  while [ -e "$1" ]; do
    set -- "$(realpath "$(dirname "$1")")/${1##*/}"
    printf '%s\n' "$1"
    target=$(readlink "$1") || break
    case $target in /*) set -- "$target" ;; *) set -- "$(dirname "$1")/$target" ;; esac
  done
}

on_app_path() { PATH=$APP_PATH command -v "$1"; }

node_files() {
  for name in node npm npx corepack yarn pnpm bun; do
    program=$(on_app_path "$name") || continue
    link_chain "$program"
    realpath "$program" | sed -n 's,\(.*/node_modules/[^/]*\)/.*,\1,p; s,^\(/usr/share/nodejs\)/.*,\1,p; s,^\(/opt/yarn[^/]*\)/.*,\1,p'
  done
  # Debian's Node loads parts of itself from here.
  ! ldd "$(on_app_path node)" 2>/dev/null | grep -q libnode || echo /usr/share/nodejs
}

python_files() {
  for name in python python3 gunicorn; do ! program=$(on_app_path "$name") || link_chain "$program"; done
  program=$(on_app_path python3) || return 0
  "$program" -I -c 'import sys; print("\n".join(sys.path))' | while IFS= read -r folder; do link_chain "$folder"; done
  ls -d /etc/python3* 2>/dev/null
}

# What a slim base lacks, and programs read without saying so.
common_files() {
  ls -d /etc/ssl/certs /etc/ssl/openssl.cnf /usr/lib/ssl/cert.pem /usr/lib/ssl/certs /usr/share/ca-certificates \
    /usr/local/share/ca-certificates /usr/share/zoneinfo /etc/mime.types /etc/services /etc/protocols 2>/dev/null
}

# Prints the server's files that the commands in $COMMANDS may need. Those that are scripts of the app are read too.
tool_files() {
  set -f
  words=$COMMANDS
  for word in $(printf %s "$COMMANDS" | tr -c '[:alnum:]_./-' ' '); do
    [ ! -f "$word" ] || case $word in *.sh) true ;; *) [ "$(head -c 2 "$word")" = '#!' ] ;; esac || continue
    [ ! -f "$word" ] || words="$words $(head -c 65536 "$word" | tr -d '\0')"
  done
  set +f
  {
    common_files
    ! printf %s "$words" | grep -qwE 'node|npm|npx|yarn|pnpm|bun' || node_files
    ! printf %s "$words" | grep -qwE 'python[0-9.]*|gunicorn' || python_files
  } | grep -v -e "^$OWN_FILES/" -e "^$TOOLCHAINS/" | sort -u
}

# Changes when a file below the arguments does. A copy of a folder has other times only on its folders and links.
fingerprint() { find "$@" -name __pycache__ -prune -o -type f -printf '%P %s %T@ %m\n' -o -printf '%P %l\n' | sort | sha256sum | cut -c1-32; }

# Prints a line for each of the folders that follow the app's own, and then the server's files with a line for those.
survey() {
  cd "$1" || exit
  shift
  for folder; do if [ -d "$folder" ] && [ ! -L "$folder" ]; then fingerprint "$folder"; else echo; fi; done
  tools=$(tool_files)
  IFS='
'
  # shellcheck disable=SC2086 # One word for each line.
  printf '%s\n' "$(fingerprint $tools)" $tools
}

# Copies the server's libraries that programs below the arguments load to $stage/usr/lib, where the loader looks last.
stage_libraries() {
  mkdir -p "$stage/usr/lib"
  find "$@" -type f \( -name '*.so' -o -name '*.so.*' -o -name '*.node' -o -perm -100 -size +8k \) -print0 | xargs -0r ldd 2>/dev/null |
    sed -n 's,^[[:space:]]*\([^ /]*\) => \(/.*\) (0x.*,\1 \2,p' | sort -u | while read -r name file; do
    case $name:$file in libc.so.*:* | *:"$OWN_FILES"/* | *:"$TOOLCHAINS"/*) ;; *) cp -L "$file" "$stage/usr/lib/$name" ;; esac
  done
}

# Writes a layer with what is staged, and with what the arguments give tar. A file that changes meanwhile is no fault.
write_layer() {
  find "$stage" -mindepth 1 \( ! -type d -o -path "$stage$APP_HOME*" \) -printf '%P\0' >"$stage.list"
  tar --create --sort=name --numeric-owner --owner=65534 --group=65534 --warning=no-file-changed "$@" \
    --directory="$stage" --no-recursion --null --files-from="$stage.list" || [ $? = 1 ]
}

begin_layer() {
  stage=$(mktemp -d "$APP_HOME/.layer.XXXXXX") || exit
  trap 'rm -rf "$stage" "$stage.list"' EXIT
  trap 'exit 1' PIPE TERM HUP
}

# These keep their paths.
pack_paths() {
  begin_layer
  stage_libraries "$@"
  for path; do set -- "$@" "${path#/}" && shift; done
  write_layer --directory=/ "$@"
}

# The build $1 is /app in every image, so that layers of it can be used again. This is its part $2.
pack_part() {
  begin_layer
  stage_libraries "$1/$2"
  write_layer --transform='s,^\.,app,S' --directory="$1" "./$2"
}

# All of the build $1 but its part $2, with a link from the path that it has on the server.
pack_rest() {
  begin_layer
  mkdir -p "$stage$(dirname "$1")" "$stage$LOG_FOLDER" && ln -s /app "$stage$1" || exit
  stage_libraries "$1" -path "$1/$2" -prune -o
  write_layer --transform='s,^\.,app,S' --anchored --no-wildcards ${2:+"--exclude=./$2"} --directory="$1" .
}

# shellcheck shell=sh
# In the build's folder. $1 is the store, $2 names the inputs, and the rest are folders that hold one cache in each entry.

# Calls the function $1 with each entry of the folders that follow.
for_entries() {
  action=$1 && shift
  for folder; do
    for entry in "./$folder"/* "./$folder"/.[!.]*; do
      [ ! -e "$entry" ] || [ -L "$entry" ] || "$action" "$entry" || return
    done
  done
}

note_as_found() { mkdir -p "$store/found/$1"; }

move_in() {
  [ -e "$build/$1" ] || { mkdir -p "$build/${1%/*}" && mv -T "$1" "$build/$1" && echo "$1"; }
}

# Prints what it has brought. That leaves the store, so a build that fails passes nothing on.
bring() {
  store=$1 inputs=$2 build=$PWD
  shift 2
  mkdir -p "$store" && wipe "$store/found" && for_entries note_as_found "$@" || exit
  if [ "$(cat "$store/inputs" 2>/dev/null)" = "$inputs" ] && rm "$store/inputs"; then
    (cd "$store/files" && for_entries move_in "$@") 2>/dev/null
  else
    rm -f "$store/inputs" "$store/fresh-size"
  fi
  wipe "$store/files"
}

copy_out() {
  # What the commit or the install brought, they bring again.
  [ ! -e "$store/found/$1" ] || return 0
  case $1 in
    # Answers of other servers, which a fresh build asks for again.
    */.next/cache/fetch-cache | */.next/cache/images) return ;;
    # These let a task be passed over, whether or not its output is there.
    */.cache/turbo | */.cache/nx | */.cache/wireit) return ;;
    */node_modules/*) [ -z "$(find "$1" -name '*.tsbuildinfo' -print -quit)" ] || return 0 ;;
  esac
  mkdir -p "$store/files/${1%/*}" && cp -aT --reflink=auto "$1" "$store/files/$1"
}

# Copies, since the app may read these, and what it writes there later belongs to no build.
keep() {
  store=$1 inputs=$2
  shift 2
  if for_entries copy_out "$@" && [ -d "$store/files" ]; then
    size=$(du -sm "$store/files" | cut -f 1)
    fresh=$(cat "$store/fresh-size" 2>/dev/null)
    echo "${fresh:=$size}" >"$store/fresh-size"
    # Few tools ever drop what they no longer need.
    [ "$size" -le $((fresh * 3 + 20)) ] && sync -f "$store" && echo "$inputs" >"$store/inputs" && exit
  fi
  wipe "$store/files"
}

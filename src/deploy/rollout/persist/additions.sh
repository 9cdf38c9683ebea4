# shellcheck shell=bash
# Brings what a build adds to a lasting path into the store. A listing has a record for each entry:
# 32 bytes that change with its content, two spaces, its name below the path, and a NUL.
export LC_ALL=C
shopt -s dotglob nullglob

is_folder() { [ -d "$1" ] && [ ! -L "$1" ]; }

# The listing of $1, with each folder before its content. The rest are tests of find, for the files.
list_entries() {
  [ -e "$1" ] || return 0
  {
    find "$1" \( -type d -o -type l \) -printf '%32.32l  %p\0'
    find "$1" -type f "${@:2}" -exec md5sum -z {} +
  } | cut -zb "1-34,$((35 + ${#1}))-"
}

is_same() {
  if [ -L "$1" ] || [ -L "$2" ]; then
    [ "$(readlink "$1")" = "$(readlink "$2")" ]
  else
    [ -f "$2" ] && cmp -s "$1" "$2"
  fi
}

move_in() {
  local entry
  if ! is_there "$2"; then
    mv -nT "$1" "$2"
  elif is_folder "$1" && is_folder "$2"; then
    for entry in "$1"/*; do move_in "$entry" "$2/${entry##*/}" || return; done
  fi
}

# Copies the names on stdin from $1 to $2. They go through a draft, since half a file would stay for good.
copy_in() {
  local draft=${2%/*}/.paas-draft owner status
  owner=$(stat -c %u "$1")
  rm -rf "$draft" && mkdir "$draft" &&
    tar -c -C "$1" --mode=u+rwX --no-recursion --null -T - | tar -x -p --numeric-owner -C "$draft" &&
    # The store may have been handed to a container's user.
    { [ "$owner" = "$(stat -c %u "$2")" ] || find "$draft" -uid "$owner" -exec chown -h --reference="$2" {} +; } &&
    sync -f "$draft" && move_in "$draft" "$2"
  status=$?
  rm -rf "$draft"
  return "$status"
}

# Adds to $2 what is new in $1, whose listing is the file $3. Stdin is the earlier listing, in which = stands
# for whatever $1 has. Prints each name whose change is not applied, with a NUL.
add_new() {
  local record name had new=()
  local -A earlier=() blocked=()
  while IFS= read -r -d '' record; do earlier[.${record:34}]=${record:0:32}; done
  while IFS= read -r -d '' record; do
    name=${record:34}
    had=${earlier[.$name]-}
    if [ -n "${blocked[.${name%/*}]-}" ] || { is_folder "$1$name" && is_there "$2$name" && ! is_folder "$2$name"; }; then
      # The app has put a file or a link in the place of a folder.
      blocked[.$name]=yes
      is_folder "$1$name" || [[ $had == "${record:0:32}" || $had == =* ]] || printf '%s\0' "$name"
    elif [[ $had == "${record:0:32}" || $had == =* ]]; then
      continue
    elif [[ $name =~ -(wal|shm|journal)$ ]] && is_there "$2${name%-*}"; then
      # SQLite would play the journal of the build's database into the app's.
      continue
    elif [ -z "$had" ] && ! is_there "$2$name"; then
      new+=(".$name")
    elif ! is_folder "$1$name" && ! is_same "$1$name" "$2$name"; then
      printf '%s\0' "$name"
    fi
  done <"$3"
  [ ${#new[@]} -eq 0 ] || printf '%s\0' "${new[@]}" | copy_in "$1" "$2"
}

# The same from the path $1 of the image $3 to $2. The earlier listing goes on with the path $4 of the image $5.
add_from_image() {
  local root found status
  is_there "$2" || return 0
  set -o pipefail
  root=$(podman image mount "$3") && found=$(within "$root" "$1") || return
  {
    cat
    [ -z "$5" ] || ! root=$(podman image mount "$5" 2>/dev/null) || list_entries "$(within "$root" "$4")"
  } | add_new "$found" "$2" <(list_entries "$found")
  status=$?
  podman image unmount "$3" ${5:+"$5"} >/dev/null 2>&1
  return "$status"
}

# shellcheck shell=bash
# Keeps one path of an app in the store. $1 is the verb, $2 the store, $3 the app's folder in a build,
# and $4 the path. What it prints is for the user.
set -u -o pipefail
shopt -s dotglob nullglob
umask 022
verb=$1 store=$2 folder=$3 path=${4%/}
own=$folder/$path kept=$store/$path
[ "$4" = "$path" ] && [[ ${path##*/} == ?*.* ]] && kind='file' || kind='folder'
shift 4

is_linked() { [ "$(realpath -m "$own")" = "$(realpath -m "$kept")" ]; }

needs_copying() {
  [ "$(findmnt -no TARGET -T "$own")" != "$(findmnt -no TARGET -T "$store")" ] &&
    [ -n "$(find "$own" -type f ! -name '.*' -print -quit)" ]
}

# Moves what $2 lacks. With $3, $1 also wins where both have a file.
merge() {
  local entry suffix
  if ! is_there "$2"; then
    # Journals go with their database, and first: whoever opens it by the link looks for them beside the target.
    [ ! -f "$1" ] || for suffix in -wal -shm -journal; do
      [ ! -f "$1$suffix" ] || [ -L "$1$suffix" ] || ln -f "$1$suffix" "$2$suffix" 2>/dev/null || cp -p "$1$suffix" "$2$suffix"
    done
    move_leaving_link "$1" "$2"
  elif is_folder "$1" && is_folder "$2"; then
    for entry in "$1"/*; do
      [[ $entry =~ -(wal|shm|journal)$ && -e ${entry%-*} ]] || merge "$entry" "$2/${entry##*/}" "$3" || return
    done
  elif [ ! "$1" -ef "$2" ] && [ -n "$3" ] && [ -f "$1" ] && [ -f "$2" ]; then
    cp -p "$1" "$2.paas-new" && mv -T "$2.paas-new" "$2"
  elif [ ! "$1" -ef "$2" ] && ! cmp -s "$1" "$2"; then
    echo "${1#"$folder"/} was kept earlier too, and that copy is used. The running release's is in $aside."
  fi
}

# Puts the link in place of whatever is there, which goes to $1.
link() {
  mkdir -p "${own%/*}" "${kept%/*}" "${1%/*}" || return
  is_there "$kept" || { rm -f "$kept" && { [ "$kind" = file ] || mkdir "$kept"; }; } || return
  ln -sT "$kept" "$1" || return
  exchange "$1" "$own" || { rm "$1" && { ! is_there "$own" || mv -T "$own" "$1"; } && ln -sT "$kept" "$own"; }
}

mkdir -p "${kept%/*}" || exit
case $verb in
  # For the release that runs. $1 is a folder for what loses, $2 is set if the path was linked before, and $3 if it has processes.
  adopt)
    is_linked && exit
    aside=$1/$RANDOM$RANDOM
    if [ -L "$own" ]; then
      echo "$path is a link of the app's own, to $(readlink "$own")" >&2
      exit 1
    elif [ -e "$own" ]; then
      if [ -n "${3-}" ] && needs_copying; then
        echo "the data is on another file system, and a copy of $path would miss what the app writes. Use stop first, and start afterwards." >&2
        exit 1
      fi
      [ -z "$2" ] || [ ! -e "$kept" ] ||
        echo "the app has replaced $path instead of writing in it, so backups missed that. Name its folder in PAAS_PERSIST."
      merge "$own" "$kept" "$2" || exit
    fi
    is_linked || link "$aside"
    ;;
  # Files that an earlier release wrote after the time $1, and left behind.
  rescue)
    [ -e "$own" ] && [ ! -L "$own" ] && ! is_linked && cd "$folder" || exit 0
    find "./$path" -type f -newermt "@$1" ! -name '*-wal' ! -name '*-shm' ! -name '*-journal' -print0 |
      while IFS= read -r -d '' file; do
        is_there "$store/$file" || for name in "$file"{-wal,-journal,}; do
          [ ! -f "$name" ] || cp -p --parents --reflink=auto "$name" "$store" || exit
        done
      done
    ;;
  # For a build that does not run. $1 is as for adopt, and $2 is set to start from the build's files.
  # Its listing goes in the file $3, without what was written after the time $5. Stdin and the file $4 have the earlier one.
  link)
    is_linked && exit
    if [ -L "$own" ]; then
      echo "$path is a link of the app's own, to $(readlink "$own")" >&2
      exit 1
    fi
    aside=$1/$RANDOM$RANDOM
    if [ -e "$own" ] && { [ -n "$2" ] || ! is_there "$kept"; }; then
      # An empty folder is only a guess at a path that was not there.
      [ -d "$own" ] || rmdir "$kept" 2>/dev/null
      tar -c -C "$folder" --no-unquote -- "$path" | tar -x -p --skip-old-files -C "$store" || exit
    fi
    list_entries "$own" ${5:+! -newermt "@$5"} >"$3"
    { cat && { [ ! -f "$4" ] || cat "$4"; }; } | add_new "$own" "$kept" "$3" || exit
    link "$aside"
    ;;
  has) is_there "$kept" && echo yes || true ;;
esac

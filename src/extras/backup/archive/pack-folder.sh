# shellcheck shell=bash
# Writes the folder $1 as one tar, in which every SQLite database is as it was at some moment.
# A database that nobody writes to goes in byte for byte. Any other is copied by SQLite itself,
# into a folder in $2 that must keep $3 bytes free, and the copy is added at the end.
set -u -o pipefail
export LC_ALL=C
scratch=$2/.copying.$$ keep_free=$3 python_program=$4
[ -d "$1" ] || exit 0
cd "$1" || exit
for stale in "$2"/.copying.*; do kill -0 "${stale##*.}" 2>/dev/null || rm -rf "$stale"; done
trap 'rm -rf "$scratch"' EXIT
trap 'exit 1' PIPE TERM HUP
sidecars=(-wal -journal -shm)

fail() { echo "$1" >&2; exit 1; }

# Without the blocks that end a tar, so that more can follow.
pack() {
  tar -c -b 1 --format=posix --pax-option=delete=atime,delete=ctime,exthdr.name=%d/PaxHeaders/%f,exthdr.mtime=0 \
    --sparse --numeric-owner --xattrs --xattrs-include='user.*' --warning=no-file-ignored "$@" | head -c -1024
  local statuses=("${PIPESTATUS[@]}")
  # 1 means that a file changed while it was read.
  [ "${statuses[0]}" -le 1 ] && [ "${statuses[1]}" = 0 ]
}

databases() {
  local size path head
  find "$@" -type f -size +0 -printf '%s\0%p\0' 2>/dev/null | while read -r -d '' size && IFS= read -r -d '' path; do
    ((size % 512 == 0)) && IFS= read -r -d '' -n 16 head 2>/dev/null <"$path" || continue
    [ "$head" != 'SQLite format 3' ] || printf '%s\0' "$path"
  done
}

signature() { stat -c '%i %s %z' -- "$1" "$1-wal" "$1-journal" 2>/dev/null; }

as_pattern() {
  local text=${1//\\/\\\\} special
  for special in '[' '*' '?'; do text=${text//"$special"/\\$special}; done
  text=${text//[[:cntrl:]]/[[:cntrl:]]}
  printf '%s\n' "${text/% /[ ]}"
}

copy_database() {
  if command -v sqlite3 >/dev/null; then
    (source=$PWD/$1 && cd "$scratch" &&
      sqlite3 -init /dev/null -bail "$source" '.timeout 60000' BEGIN 'PRAGMA schema_version' '.backup copy')
  elif python3 -I -c 'import sqlite3' 2>/dev/null; then
    python3 -I -c "$python_program" "$1" "$scratch/copy"
  else
    fail 'that takes sqlite3. As root on the server, run: apt-get install sqlite3'
  fi
}

add_database() {
  local path=$1 names=("$1") said suffix free
  rm -rf "$scratch" && mkdir -p "$scratch/tree/${path%/*}" || exit
  free=$(($(stat -f -c '%a * %S' "$scratch")))
  (($(stat -c %s -- "$path") + keep_free <= free)) || fail "the server's disk is too full for a copy of $path"
  if said=$(copy_database "$path" 2>&1 >/dev/null); then
    mv "$scratch/copy" "$scratch/tree/$path" && chmod --reference="$path" "$scratch/tree/$path" || exit
    chown --reference="$path" "$scratch/tree/$path" 2>/dev/null
  elif [[ $said =~ 'not a database'|malformed|'unsupported file format' ]]; then
    echo "$path is a damaged SQLite database, and was stored as it is" >&2
    cp -p -- "$path" "$scratch/tree/$path" || exit
  else
    fail "the SQLite database $path is in use and could not be copied: $said"
  fi
  # It was made during the backup, so its journals may be in the tar. Empty ones take their place.
  [ -n "${before[$path]+known}" ] || for suffix in "${sidecars[@]}"; do
    : >"$scratch/tree/$path$suffix" && names+=("$path$suffix")
  done
  pack -C "$scratch/tree" --no-unquote -- "${names[@]}" || exit
}

declare -A before=()
left_out=()
while IFS= read -r -d '' path; do
  before[$path]=$(signature "$path")
  left_out+=("${sidecars[@]/#/"$path"}")
  # A large one that is likely to change is not worth reading twice.
  if [ -s "$path-wal" ] || [ -s "$path-journal" ] || [ -n "$(find "$path" -size +8M -mmin -1)" ]; then
    before[$path]=busy
    left_out+=("$path")
  fi
done < <(databases .)
# File times move in steps.
sleep 0.02

{ notes=$(pack --anchored --wildcards -X <(for path in "${left_out[@]}"; do as_pattern "$path"; done) . 2>&1 >&3); } 3>&1 ||
  fail "$notes"

while IFS= read -r -d '' path; do
  [ "${before[$path]-new}" != "$(signature "$path")" ] && [ -f "$path" ] || continue
  add_database "$path" </dev/null
  notes=$(grep -vF -e "$path" <<<"$notes")
done < <({ [ ${#before[@]} = 0 ] || printf '%s\0' "${!before[@]}"; databases . -cmin "-$((SECONDS / 60 + 1))"; } | sort -zu)
head -c 1024 /dev/zero || exit

# A folder that gained or lost a file is no news.
while IFS= read -r note; do
  path=${note#tar: }
  [ -z "$note" ] || [ -d "${path%: file changed as we read it}" ] || echo "$path" >&2
done <<<"$notes"

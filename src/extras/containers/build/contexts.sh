# shellcheck shell=sh
# Makes the folders that a build takes files from. The first three run as root of the app's containers.

# Runs the rest in the folder $1, or else among the files of the image $1.
among_files() {
  case $1 in
    /*) cd "$1" && shift && "$@" ;;
    *)
      image=$1
      shift
      root=$(podman image mount "$image") || return
      (cd "$root" && "$@")
      status=$?
      podman image unmount "$image" >/dev/null
      return "$status"
      ;;
  esac
}

list_files() { find . -mindepth 1 -printf '%P\0%l\0'; }

# Copies the paths on stdin to the new folder $1. $2 is a change of their modes, and $3 the digest that each must have.
copy_files() {
  mkdir -p "$1" && cat >"$1.list" && umask 0 || return
  tar --create --file "$1.tar" --null --verbatim-files-from --no-recursion --numeric-owner --xattrs --format posix \
    ${2:+"--mode=$2"} --files-from "$1.list" &&
    tar --extract --file "$1.tar" --directory "$1" --same-permissions --same-owner --numeric-owner --xattrs --xattrs-include='*' &&
    rm "$1.tar" "$1.list" || return
  [ -n "$3" ] || return 0
  found=${3%%:*}:$(find "$1" -type f -exec cat {} + | "${3%%:*}sum" | cut -d ' ' -f 1)
  [ "$found" = "$3" ] || { echo "its checksum is $found" >&2 && false; }
}

# Puts the folder $4 of the revision $3 of the repo $2 at $1. With $5, its .git stays.
clone_context() {
  set -e
  use_own_key
  git -c init.defaultBranch=main init -q "$1.repo"
  cd "$1.repo"
  git remote add -- origin "$2"
  git fetch -q --depth 1 -- origin "$3" || git fetch -q -- origin "$3"
  git checkout -q FETCH_HEAD
  git submodule -q update --init --recursive
  git rev-parse HEAD >"$1.commit"
  [ -n "$5" ] || find . -name .git -prune -exec rm -rf {} +
  folder=$(realpath -e "./$4")
  case $folder/ in
    "$(pwd -P)"/*) mv -T "$folder" "$1" ;;
    *) echo "$4 leads out of the repo" >&2 && false ;;
  esac
}

# Moves all that the folder $1 has into a folder `files` within it.
nest_files() { mv -T "$1" "$1.files" && mkdir "$1" && mv -T "$1.files" "$1/files"; }

# Prints the start of the first of the other arguments that the folder $1 has as a file. A link out of it does not count.
read_first() {
  cd "$1" && shift || return
  for path; do
    case $(realpath -e "./$path" 2>/dev/null) in
      "$(pwd -P)"/*) [ ! -f "./$path" ] || exec head -c 1000000 "./$path" ;;
    esac
  done
  false
}

# shellcheck shell=sh
# Unpacks stdin into the folder $2 in $1, and then writes the stamp $3 beside it. The rest are folders to make.
unpack_commit() {
  build=$1 checkout=$2 stamp=$3
  shift 3
  cd "$build" || exit
  # What a failed build left here must go first.
  [ ! -e "$checkout" ] || wipe "$checkout"
  mkdir -p "$checkout" "$@" && tar -x -m -C "$checkout" && echo >"$stamp"
}

use_own_key() {
  export GIT_ALLOW_PROTOCOL=https:http:git:ssh GIT_TERMINAL_PROMPT=0
  # Only the app's own key is offered, never that of the user who runs the server.
  # shellcheck disable=SC2016,SC2089,SC2090 # git hands this to a shell.
  export GIT_SSH_COMMAND='ssh -F /dev/null -o BatchMode=yes -o IdentitiesOnly=yes -o StrictHostKeyChecking=accept-new -o UserKnownHostsFile="$HOME/.known_hosts" -i "$HOME/.ssh/id_ed25519"'
}

# In the checkout. $1 is the object format, and the rest are pairs of commit and path.
fetch_submodules() {
  set -e
  use_own_key
  git -c init.defaultBranch=main init -q --object-format="$1"
  shift
  while [ $# -gt 0 ]; do
    git update-index --add --cacheinfo 160000 "$1" "$2"
    shift 2
  done
  git submodule update --init --recursive
  find . -name .git -prune -exec rm -rf {} +
}

# From a pack on stdin. The arguments are the folder, the object format, the commit and the branch, then pairs of tag and object.
make_repo() {
  set -e
  cd "$1"
  git init -q --template= --object-format="$2" --initial-branch="$4"
  mkdir .git/hooks
  echo "$3" >.git/shallow
  git index-pack --stdin >/dev/null
  git update-ref HEAD "$3"
  shift 4
  while [ $# -gt 0 ]; do
    git update-ref "$1" "$2"
    shift 2
  done
  git read-tree HEAD
  git update-index -q --refresh || true
}

# What in $1 is newer than the stamp $2, each after a +, and what is deleted, each after an R.
list_changes() {
  cd "$1" || exit
  find . -name .git -prune -o -name node_modules -type d -prune -cnewer "$2" -printf '+%P/\0' \
    -o ! -type d -cnewer "$2" -printf '+%P\0' 2>/dev/null
  # The build may have named a program of its own there.
  git -c core.fsmonitor=false ls-files -z --deleted -t 2>/dev/null || true
}

# Those of the paths that are not in the folder $1.
list_missing() {
  cd "$1" && shift && for path; do [ -e "./$path" ] || echo "$path"; done
}

# Those of the files in $1 that have them. On disk rather than in git, because .gitattributes can add the line ends.
list_windows_ends() {
  cd "$1" && shift && for file; do
    case $(head -c 500 "./$file" | head -n 1) in *"$(printf '\r')") printf '%s\0' "$file" ;; esac
  done
}

# shellcheck shell=sh
# Runs PROGRAM on the files of APP: DATA, PERSISTED, and BUILD in CHECKOUT. SELF is this script.
# The arguments are the number of options, those options, and then `data` or `build` and a path below it, for each file.

# Hidden for the moment, in a mount namespace of its own.
jail=/sys

serve_files() {
  mkdir -p "$DATA" || exit
  # The owner of a container's files is in a user namespace already.
  if [ -n "$IS_OWNER" ]; then entry='unshare --mount'; else entry='unshare --user --map-root-user --mount'; fi
  if $entry mount -n -t tmpfs tmpfs $jail 2>/dev/null; then
    # shellcheck disable=SC2086 # It is a command with its options.
    exec $entry /bin/sh -c "$SELF" paas in_jail "$@"
  fi
  without_jail "$@"
}

fail() {
  echo "error: $1" >&2
  exit 1
}

show() { mkdir -p "$jail$2" && mount -n --rbind "$1" "$jail$2"; }

# The jail has the program, its libraries and the app's folders. Each of those is there twice: where links
# expect it, and under the name that the client knows.
in_jail() {
  set -e
  mount -n -t tmpfs -o mode=755 tmpfs $jail
  # shellcheck disable=SC2046 # One word for each library.
  cp -L --parents "$PROGRAM" $(ldd "$PROGRAM" | grep -o '/[^ ]*') $jail
  mkdir -p $jail/etc $jail/dev
  echo "$APP:x:1000:1000::/:/" >$jail/etc/passwd
  echo "$APP:x:1000:" >$jail/etc/group
  : >$jail/dev/null
  mount -n --bind /dev/null $jail/dev/null
  show "$DATA" "$DATA"
  show "$DATA" "/.data/$APP/data"
  [ ! -d "$PERSISTED" ] || show "$PERSISTED" "$PERSISTED"
  if [ -n "$BUILD" ]; then
    show "$CHECKOUT" "$CHECKOUT"
    show "$BUILD" "/.build/$APP"
  fi
  mount -n -o remount,bind,ro $jail
  data_base=/.data/./$APP/data build_base=/.build/./$APP
  start="$(as_data_owner) unshare --user --map-user=1000 --map-group=1000 --root=$jail --wd=/"
  with_paths assert_inside "$@"
}

# So that a container can change what is sent to it. Without the apps' group, it could not run our unshare.
as_data_owner() {
  [ -z "$IS_OWNER" ] || [ "$(stat -c %u "$DATA")" = 0 ] || stat -c 'setpriv --reuid=%u --regid=%g --keep-groups' "$DATA"
}

# Where a user may make no namespaces, nothing may follow a link that was not checked.
without_jail() {
  [ -z "$FOLLOWS_LINKS" ] || fail 'this server allows no user namespaces, so rsync may not follow links'
  jail='' data_base=$DATA build_base=$BUILD start=$(as_data_owner)
  with_paths check_path "$@"
}

is_inside() {
  real=$(realpath -m -- "$1")/
  for folder in "$DATA" "$PERSISTED" "$CHECKOUT"; do
    [ -z "$folder" ] || case $real in "$(realpath -m -- "$folder")"/*) return 0 ;; esac
  done
  return 1
}

assert_inside() { is_inside "$1" || fail 'that path leads out of the app'; }

check_path() {
  assert_inside "$1"
  [ -z "$SENDS" ] || [ -n "$2" ] || fail 'this server allows no user namespaces, so end that path with /.'
  # scp follows every link that it meets.
  [ "${PROGRAM##*/}" != scp ] || find -L "$1" -xtype l 2>/dev/null | while IFS= read -r link; do
    is_inside "$link" || fail 'that folder has a link to something outside the app'
  done || exit
}

# Expands the paths as a login shell would, has the function $1 look at each, and starts the program.
with_paths() {
  check=$1 options=$2
  shift 2
  left=$#
  while [ "$left" -gt 0 ]; do
    if [ "$options" -gt 0 ]; then
      set -- "$@" "$1"
      shift
      options=$((options - 1)) left=$((left - 1))
      continue
    fi
    if [ "$1" = data ]; then base=$data_base top=$DATA; else base=$build_base top=$BUILD; fi
    rest=$2 left=$((left - 2)) IFS=
    shift 2
    if [ -z "$SENDS" ] || [ -e "$jail$base$rest" ]; then set -f; fi
    for path in "$jail$base"$rest; do
      "$check" "$top${path#"$jail$base"}" "$rest"
      set -- "$@" "${path#"$jail"}"
    done
    set +f
    unset IFS
  done
  # shellcheck disable=SC2086 # It is a command with its options, or nothing.
  exec env -i PATH="$PATH" $start "$PROGRAM" "$@"
}

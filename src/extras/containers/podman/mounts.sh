# shellcheck shell=sh
# All but in_engine run as root of the app's containers.

in_engine() {
  await_engine
  exec podman unshare "$@"
}

# Gives what the present owner of $1 has in it to $2.
hand_over() {
  had=$(stat -L -c %u "$1")
  # The folder itself comes last, so that a cut leaves it to be done again.
  [ "$had" = "${2%:*}" ] || find -H "$1" -depth -uid "$had" -exec chown -h "$2" {} +
}

# The path $2 within the root folder $1, with its links followed as a container would.
within() {
  perl -MCwd=abs_path -e 'chroot $ARGV[0] and chdir "/" and -e $ARGV[1] and print $ARGV[0], abs_path($ARGV[1])' "$1" "$2"
}

# Makes $2 for the owner $3. It starts as the path $4 of the container $5 or else of the image $6, if they are given and have it.
# $1 says whether a path that neither has is a file or a folder.
make_source() {
  [ ! -e "$2" ] || return 0
  draft=${2%/*}/.paas-draft
  mkdir -p "${2%/*}" && rm -rf "$draft" || return
  found=
  [ -z "$5" ] || { root=$(podman mount "$5" 2>/dev/null) && found=$(within "$root" "$4"); }
  [ -n "$found" ] || [ -z "$6" ] || { root=$(podman image mount "$6") && found=$(within "$root" "$4"); } || return
  if [ -n "$found" ]; then
    cp -a "$found" "$draft"
  elif [ "$1" = file ]; then
    : >"$draft" && chown "$3" "$draft"
  else
    mkdir "$draft" && chown "$3" "$draft"
  fi && sync -f "$draft" && mv -T "$draft" "$2" && sync "${2%/*}"
  made=$?
  [ -z "$5" ] || podman unmount "$5" >/dev/null 2>&1
  [ -z "$6" ] || podman image unmount "$6" >/dev/null 2>&1
  return "$made"
}

# Lets the group $2 write to what the app's own user has at $1. That user stays the owner, and so can still work there.
share_with() {
  [ ! -e "$1" ] || find -H "$1" -uid 0 ! -type l ! \( -gid "$2" -perm -g+w \) -exec chgrp "$2" {} + -exec chmod g+w {} +
}

# Prints the files below the path $3 that the image $2 has and the image $1 had not, or had with other content.
changed_files() {
  before=$(podman image mount "$1") && after=$(podman image mount "$2") || return
  old=$(within "$before" "$3") new=$(within "$after" "$3")
  [ ! -d "$new" ] || (cd "$new" && find . -type f ! -exec cmp -s {} "${old:-/dev/null}"/{} \; -printf '%P\n' | head -n 4)
  podman image unmount "$1" "$2" >/dev/null
}

# The arguments are steps: hand_over, share_with or make_source, each with its own.
ready_mounts() {
  while [ $# -gt 0 ]; do
    case $1 in
      hand_over) hand_over "$2" "$3" && shift 3 ;;
      share_with) share_with "$2" "$3" && shift 3 ;;
      make_source) make_source "$2" "$3" "$4" "$5" "$6" "$7" && shift 7 ;;
    esac || exit
  done
}

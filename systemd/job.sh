#!/bin/sh
# All that sudo runs as root for the paas account. It starts COMMAND as an app's user, with temporary
# folders of the app's own and other users' processes hidden, in a scope below the apps' cap on memory.
set -eu
export PATH=/usr/sbin:/usr/bin:/sbin:/bin
[ $# -ge 3 ] || { echo 'usage: job USER build|task|image|image-task COMMAND...' >&2 && exit 2; }
case $1 in
  paas_*) ;;
  *) echo "$1 is not an app's user" >&2 && exit 2 ;;
esac
IFS=: read -r user _ uid gid _ home _ <<END
$(getent -- passwd "$1")
END
case $uid:$home in
  [1-9]*:/var/lib/paas/homes/*/home) ;;
  *) echo "$1 is not an app's user" >&2 && exit 2 ;;
esac
kind=$2
shift 2
umask 022

# setpriv reads its options as root, so the caller's words must never be among them.
set -- -- "$@"
case $kind in
  build | task) set -- --no-new-privs "$@" ;;
  # These run in containers, where sudo must work.
  image | image-task) ;;
  *) echo "$kind is not a kind of job" >&2 && exit 2 ;;
esac
set -- setpriv --reuid="$uid" --regid="$gid" --init-groups "$@"

# When memory runs out, a build is killed first, then a task, and only then an app.
case $kind in
  *task) slice=tasks score=900 ;;
  *) slice=builds score=1000 ;;
esac
echo $score >/proc/self/oom_score_adj
set -- --quiet --scope --collect --slice=paas-$slice.slice --description="$kind of $user" --property=TasksMax=15% -- "$@"
# From version 254 on, systemd would fill in a $ in the command, and end all of a scope when one process is killed.
! systemd-run --expand-environment=no --version >/dev/null 2>&1 || set -- --expand-environment=no --property=OOMPolicy=continue "$@"
set -- systemd-run "$@"
# Some containers allow no mounts. There, systemd gives units no /tmp or /proc of their own either.
unshare --mount --propagation slave true 2>/dev/null || exec "$@"

# Only root can write to their parent, so neither can be a link. A container has folders of its own.
own=${home%/home}
case $kind in image*) own= ;; esac
[ -z "$own" ] || { [ -d "$own/tmp" ] && [ -d "$own/var-tmp" ]; } || install -d -m 700 -o "$uid" -g "$gid" "$own/tmp" "$own/var-tmp"
# Linux before 5.8 refuses the word invisible, which is as well: it would hide processes from the whole server.
# shellcheck disable=SC2016 # It is for the inner shell.
exec unshare --mount --propagation slave sh -ec '
  mount -n -t proc -o nosuid,nodev,noexec,hidepid=invisible proc /proc 2>/dev/null || true
  [ -n "$0" ] || exec "$@"
  mount -n --bind "$0/tmp" /tmp
  mount -n --bind "$0/var-tmp" /var/tmp
  mount -n -t tmpfs -o nosuid,nodev,mode=1777 tmpfs /dev/shm
  exec "$@"' "$own" "$@"

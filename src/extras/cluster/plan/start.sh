# shellcheck shell=sh
# Runs in each container on the cluster, in busybox, after the app's variables.

# This shell would run its own sleep or httpd in the place of the image's.
paas_locate() {
  case $1 in */*) printf '%s\n' "$1" && return ;; esac
  IFS=:
  set -f
  for paas_folder in $PATH; do
    [ ! -f "$paas_folder/$1" ] || [ ! -x "$paas_folder/$1" ] || { printf '%s\n' "$paas_folder/$1" && return; }
  done
  echo "paas: the image has no program named $1" >&2
  return 127
}

# Any port is open, or it has had its time and perhaps opens none.
paas_listens() {
  netstat -ltn | grep LISTEN | grep -qvE '^\S+ +\S+ +\S+ +(127\.|::1:)' || [ $(($(date +%s) - $(stat -c %Y /proc/1))) -gt 30 ]
}

# The port $1 answers the request $2 with a status below 400.
paas_answers() {
  # shellcheck disable=SC2016 # It is for the inner shell.
  nc "$(hostname -i | cut -d' ' -f1)" "$1" -e sh -c 'printf %s "$0" && read -r _ status _ && case $status in [23]*) ;; *) false ;; esac' "$2"
}

# Docker asks every 2 seconds. After a success, the rest is run again only $1 seconds later, or with 0 never.
paas_check() {
  paas_mark=/dev/shm/.paas-healthy
  if [ -e $paas_mark ]; then
    [ "$1" != 0 ] && [ $(($(date +%s) - $(stat -c %Y $paas_mark))) -ge "$1" ] || return 0
  fi
  shift
  paas_said=$("$@" 2>&1) && { touch $paas_mark || true; } && return
  [ -z "$paas_said" ] || echo "paas: the health check says: $(echo "$paas_said" | tail -n 1 | cut -c1-300)" >/proc/1/fd/2
  return 1
}

# shellcheck shell=sh
# The paas account cannot signal an app's processes, and may itself be killed. So a job watches its
# stdin, and when that closes it ends its process group, whatever inherited the tag $1, and all below those.
hold_lifeline() {
  exec 3<&0 </dev/null
  (
    # After a fork loop it can start no program, and the shell then exits.
    trap 'kill -KILL 0' EXIT
    read -r _ <&3
    read -r watcher _ </proc/self/stat
    found=$(grep -lzx "PAAS_JOB=$1" /proc/[0-9]*/environ | cut -d/ -f3) doomed=
    while [ -n "$found" ]; do
      doomed="$doomed $found"
      # shellcheck disable=SC2086 # One word for each pid.
      found=$(grep -lxE "PPid:.($(printf '%s|' $found)none)" /proc/[0-9]*/status | cut -d/ -f3 | grep -vx "$watcher")
    done
    # shellcheck disable=SC2086
    kill -KILL $doomed
  ) >/dev/null 2>&1 &
  exec 3<&-
  umask 022
  export PAAS_JOB="$1"
}

# Where the kernel shares the CPU by session, niceness counts only through the session's autogroup.
yield_to_apps() {
  {
    echo 1000 >/proc/self/oom_score_adj
    echo 10 >/proc/self/autogroup
    renice -n 10 -p $$ >/dev/null
  } 2>/dev/null
}

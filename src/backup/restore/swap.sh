# In the app's data folder $1, puts the folders of the set $2 in place, and those that were there in $3.
# It can be repeated after a cut at any point.
cd "$1" && mkdir -p "$3" || exit

# Only what still belongs to the old release has this DATA_ROOT: a cron job, or a `run`.
old_users() { grep -lzxF "DATA_ROOT=$1/files" /proc/[0-9]*/environ 2>/dev/null | cut -d/ -f3; }
if [ ! -L "$2/files" ]; then
  for signal in TERM KILL; do
    tries=100
    # shellcheck disable=SC2046
    kill -$signal $(old_users "$1") 2>/dev/null
    while [ -n "$(old_users "$1")" ] && [ $((tries -= 1)) -gt 0 ]; do sleep 0.1; done
  done
fi

for name in files persisted postgres redis; do
  [ -d "$2/$name" ] && [ ! -L "$2/$name" ] || continue
  ! is_there "$1/$name" || mv -T --backup=numbered "$name" "$3/$name" || exit
  move_leaving_link "$2/$name" "$1/$name" || exit
done
sync -f .

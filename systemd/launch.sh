# shellcheck shell=sh
# Becomes the process that the script $1 describes. systemd before 254 restarts at a fixed
# pace only, so the growing pause after each quick crash is made here.
pause=0
if [ -f "$RUNTIME_DIRECTORY/started" ] && [ -n "$(find "$RUNTIME_DIRECTORY/started" -mmin -1)" ]; then
  read -r pause <"$RUNTIME_DIRECTORY/started"
  sleep "$pause"
  pause=$((pause < 30 ? pause * 2 + 1 : 59))
fi
echo "$pause" >"$RUNTIME_DIRECTORY/started"
unset pause RUNTIME_DIRECTORY
# shellcheck source=/dev/null
. "$1"

# shellcheck shell=sh
# Runs the command once stdin has closed.
read -r _
exec "$@"

# shellcheck shell=sh
# Run as a user that is about to be deleted, this reaches all that is theirs and nothing else.
kill -KILL -1
ipcrm --all

# shellcheck shell=sh
# Asks with the prompt $0 on the terminal, shows nothing of the answer, and prints it.
exec </dev/tty || exit
trap 'stty echo; echo >/dev/tty' EXIT
trap 'exit 130' INT
stty -echo
printf %s "$0" >/dev/tty
IFS= read -r answer && printf %s "$answer"

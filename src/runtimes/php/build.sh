# shellcheck shell=sh
# Copies what Composer has installed into the cache $1.
save_vendor() {
  mkdir "$1/files" && for part in vendor composer.lock; do [ ! -e $part ] || cp -a $part "$1/files" || exit; done
}

# Writes the text $2 to the file $1, and the table of types $3 beside it.
write_server() { mkdir -p .paas && printf %s "$2" >"$1" && printf %s "$3" >.paas/mime.types; }

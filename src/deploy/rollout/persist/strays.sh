# shellcheck shell=sh
# Looks at the files outside the folders whose content nobody would miss.
search() {
  find . -mindepth 1 -type d \( -name node_modules -o -name .git -o -name .venv -o -name __pycache__ \
    -o -name '[Cc]ache' -o -name caches -o -name '.*cache' -o -name '*-cache' -o -name '[Ll]og' -o -name '[Ll]ogs' \
    -o -name tmp -o -name temp -o -name pids -o -name .next -o -name .nuxt -o -name .svelte-kit -o -name .astro \
    -o -name .vite -o -name .gradle -o -name .paas -o -path ./storage/framework/views \) -prune -o -type f "$@" 2>/dev/null
}

# The files in $1 that were written after the time $2, each after a +. If there are any, the folders
# that hold files of the build follow, each after an =.
find_written() {
  cd "$1" || exit 0
  written=$(search -newermt "@$2" ! \( -name '*.log' -o -name '*.log.*' -o -name '*.pid' -o -name '*.py[co]' \
    -o -name '*.cache' -o -name '.*cache' -o -name '*.tsbuildinfo' -o -name nohup.out -o -name '*-shm' \) \
    -printf '+%P\0' | tr '\n\0' '?\n')
  [ -n "$written" ] || exit 0
  printf '%s\n' "$written"
  search ! -newermt "@$2" ! -name '.*' -printf '=%h\n' | uniq
}

# Copies what a container has written in the folder $1 of its top layer to the folder $2, and lists that.
save_written() {
  cd "$1" 2>/dev/null || exit 0
  search -size +0 ! -name '*.log' -print0 | xargs -0r cp -pv --parents --remove-destination -t "$2"
}

# shellcheck shell=sh
# Comes before each of our scripts that runs as an app's user.
umask 022

# Also removes read-only folders. Files keep their mode: they may be links into a cache.
wipe() {
  rm -rf "$@" 2>/dev/null || {
    find "$@" -type d -exec chmod u+rwx {} \; 2>/dev/null
    rm -rf "$@"
  }
}

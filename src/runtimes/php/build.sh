# shellcheck shell=sh
# Copies what Composer has installed into the cache $1.
save_vendor() {
  mkdir "$1/files" && for part in vendor composer.lock; do [ ! -e $part ] || cp -a $part "$1/files" || exit; done
}

# Makes the program $1 the build's php.
link_php() { mkdir -p .paas/php && ln -sf "$1" .paas/php/php; }

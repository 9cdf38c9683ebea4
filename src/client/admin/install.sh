# shellcheck shell=sh
# Unpacks what a laptop sends on stdin, and runs its setup. $1 is the server's Node if it has one, and $2 the oldest that will do.
set -eu
node=$1
exec 9>/run/paas-setup.lock
flock -n 9 || { echo '-----> Waiting for another paas setup' && flock 9; }
# Not in /tmp, which may be small, or allow no programs.
rm -rf /opt/.paas-setup.*
mkdir -p /opt
folder=$(mktemp -d /opt/.paas-setup.XXXXXX)
trap 'rm -rf "$folder"' EXIT
trap 'exit 1' HUP INT PIPE TERM
cd "$folder"
umask 022
tar -xm --no-same-owner
exec </dev/null

fail() {
  printf 'error: %s\n%s\n' "$1" "$2" >&2
  exit 1
}

apt_get() { DEBIAN_FRONTEND=noninteractive apt-get -q -o DPkg::Lock::Timeout=300 "$@"; }

if [ -e node.tgz ]; then
  mkdir -p node/lib/node_modules/npm
  tar -xzf node.tgz -C node --no-same-owner --strip-components=1 --wildcards '*/bin/node'
  tar -xzf npm.tgz -C node/lib/node_modules/npm --no-same-owner --strip-components=1
  node=$folder/node/bin/node
  if ldd "$node" | grep -q 'libatomic.*not found'; then apt_get update || :; apt_get install -y libatomic1; fi
  said=$("$node" --version 2>&1) || fail "that Node does not start on this server: $said" "Install Node $2 or later there, then run this again."
elif [ -z "$node" ]; then
  apt_get update || :
  offered=$(LC_ALL=C apt-cache policy nodejs | sed -n 's/^ *Candidate: \([0-9]\)/\1/p')
  dpkg --compare-versions "${offered:-0}" ge "$2" ||
    fail "the server needs Node $2 or later, and its distribution has ${offered:-none}" 'See that npm on your own machine reaches its registry, or install Node on the server.'
  apt_get install -y --no-install-recommends nodejs npm
  node=/usr/bin/node
fi

status=0
"$node" dist/paas.cjs setup-as-sent options.json 9>&- || status=$?

# A package that npm has installed is what root's `paas setup` runs, and would bring the old version back.
for command in /usr/local/bin/paas /usr/bin/paas; do
  script=$(readlink -f "$command") || continue
  case $script in */node_modules/paas/dist/paas.cjs) ! cmp -s dist/main.cjs /opt/paas/main.cjs || cp dist/* "${script%/*}" ;; esac
done
exit $status

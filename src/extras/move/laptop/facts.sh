# shellcheck shell=sh
# Prints what a move must know of a server, and changes nothing but apt's lists. $1 is the state folder, and $2 is set on the new server.
say() { printf 'paas:%s=' "$1" && tr '\n' ' ' && echo; }
echo
[ -z "$2" ] || apt-get -qq update >/dev/null 2>&1

say boot </proc/sys/kernel/random/boot_id
dpkg-query -Wf '${db:Status-Status} ${Package}:${Section}\n' | sed -n 's/^installed //p' | say installed
apt-mark showmanual | say chosen
[ -z "$2" ] || apt-cache pkgnames | say offered
readlink /etc/localtime | sed 's,.*zoneinfo/,,' | say zone
find /usr/local/bin /usr/local/sbin -maxdepth 1 ! -type d 2>/dev/null | say programs

cd -P "$1" 2>/dev/null || exit 0
find apps -mindepth 2 -maxdepth 2 -name app.json | cut -d/ -f2 | say apps
find data -mindepth 1 -maxdepth 1 -printf '%f\n' | say data
say identity <challenges/paas-probe
# An app can put anything in the place of this file.
for file in data/*/postgres/cluster/PG_VERSION; do
  app=${file#data/}
  [ ! -e "apps/${app%%/*}/addons.json" ] || [ ! -f "$file" ] || { timeout 5 head -c 3 "$file" | tr -dc 0-9 && echo; }
done | say postgres
find . data homes backups -mindepth 1 -maxdepth 1 -type l | say links
# Where links among the apps' files lead, unless that is moved too, or is the system's. A volume's links are for its container.
find data homes/*/home -path 'data/*/volumes' -prune -o -type l -print0 2>/dev/null | xargs -0r realpath -qez |
  grep -zvE "^($PWD|/usr|/etc|/dev|/proc|/sys|/run|/opt/paas)(/|$)" | sort -zu | head -zn 50 | base64 -w 0 | say targets
sed -n 's/^ *"repository": "\(\/[^"]*\)".*/\1/p' account/offsite.json 2>/dev/null | say repository
[ ! -e move/leaving.json ] || echo yes | say leaving

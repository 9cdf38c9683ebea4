# shellcheck shell=sh
# Prints what a laptop must know of a server, and changes nothing. $1 is the state folder, and $2 the oldest Node that will do.
say() { printf 'paas:%s=%s\n' "$1" "$2"; }
echo

# shellcheck source=/dev/null
say system "$(. /etc/os-release && echo "$NAME $VERSION_ID${VERSION_ID:+ }($VERSION_CODENAME)")"
say architecture "$(dpkg --print-architecture 2>/dev/null)"
say systemd "$([ ! -d /run/systemd/system ] || echo yes)"
say addresses "$(hostname -I 2>/dev/null)"
say settings "$(tr -d '\n' 2>/dev/null <"$1/host.json")"
say standby "$(tr -d '\n' 2>/dev/null <"$1/standby.json")"
say user "${SUDO_USER:-root}"
home=$(getent passwd "${SUDO_USER:-root}" | cut -d: -f6)
say keys "$(base64 -w 0 "$home/.ssh/authorized_keys" 2>/dev/null)"

# The one that paas runs on comes first.
for node in "$(sed -n '/"command"/{n;s/^ *"\(.*\)",$/\1/p;}' "$1/host.json" 2>/dev/null)" "$(command -v node)"; do
  version=$("$node" --version 2>/dev/null) || continue
  dpkg --compare-versions "${version#v}" ge "$2" 2>/dev/null || continue
  say node "$node"
  say nodeVersion "${version#v}"
  break
done

# shellcheck shell=sh
# The services' network, as its containers and the engine each use it.
#
# A front is an idle container that has a service's names and its lasting address, and passes each new connection to a
# container of the service. Its folder has a claim of each that runs in its place: a file that is named after its address, and holds a pid.

fronts=$XDG_RUNTIME_DIR/fronts

# Runs the rest in the network of the process $1.
in_network_of() {
  member=$1
  shift
  XTABLES_LOCKFILE=$XDG_RUNTIME_DIR/xtables.lock nsenter --target "$member" --user --net --preserve-credentials "$@"
}

# Starts the container $1, with the pid file $2. The rest are for podman run.
start_idle() {
  idle=$1 pid_file=$2
  shift 2
  podman run --detach --rm --replace --name "$idle" --network paas --log-driver none --pidfile "$pid_file" "$@" \
    --volume "$(command -v catatonit):/$idle:ro" --rootfs "$HOME/empty" "/$idle" -P
}

# Left alone, a bridge takes the lowest address of its ports, and so changes it as containers come and go.
pin_bridge() {
  [ ! -e "$XDG_RUNTIME_DIR/bridge-pinned" ] || return 0
  # shellcheck disable=SC2016 # It is for the inner shell.
  podman unshare --rootless-netns sh -c 'ip -brief link show type bridge | while read -r name _ address _; do
    ip link set "$name" address "$address"; done' 2>/dev/null && : >"$XDG_RUNTIME_DIR/bridge-pinned"
}

# The fronts of the same service as the one with the folder $1, itself included.
fronts_like() { for other in "$fronts"/10.*; do ! cmp -s "$other/service" "$1/service" || echo "${other##*/}"; done; }

# The container of the front with the folder $1 that is ready for connections. The one that was admitted last comes first.
ready_in() {
  for claim in "$1/$(cat "$1/admitted" 2>/dev/null)" "$1"/10.*; do
    [ ! -e "$1/ready-${claim##*/}" ] || ! is_running "$claim" || { echo "${claim##*/}" && return; }
  done
}

running_in() { for claim in "$1"/10.*; do ! is_running "$claim" || { echo "${claim##*/}" && return; }; done; }

# The rules by which the address $1 leads to each of the others in turn.
forwarding_rules() {
  address=$1
  shift
  echo '*nat'
  while [ $# -gt 0 ]; do
    echo "-A PREROUTING -d $address ${2:+-m statistic --mode nth --every $# --packet 0} -j DNAT --to-destination $1"
    shift
  done
  printf '%s\n' '-A POSTROUTING -j MASQUERADE' COMMIT
}

# In the engine: makes the front with the folder $1 fit the claims. podman's name server gives a service's addresses
# in one order, where Docker's shuffles them. So each front leads to all of the service's containers.
aim_front() {
  front=network-${1##*/} own=$(ready_in "$1")
  [ -n "$own" ] || own=$(running_in "$1")
  if [ -z "$own" ]; then
    [ ! -e "$1/pid" ] || podman rm --force --ignore --time 0 "$front"
    rm -f "$1/pid" "$1/targets"
    return
  fi
  if ! is_running "$1/pid" || ! cmp -s "$1/options-$own" "$1/options"; then
    rm -f "$1/pid" "$1/targets" && cp "$1/options-$own" "$1/options" || return
    # shellcheck disable=SC2046 # One word for each option.
    start_idle "$front" "$1/pid" --sysctl=net.ipv4.ip_forward=1 $(cat "$1/options") || return
  fi
  targets=$(for one in $(fronts_like "$1"); do ready_in "$fronts/$one"; done)
  : "${targets:=$own}"
  [ "$(cat "$1/targets" 2>/dev/null)" != "$targets" ] || return 0
  # shellcheck disable=SC2086 # One word for each address.
  forwarding_rules "${1##*/}" $targets | in_network_of "$(cat "$1/pid")" iptables-restore && echo "$targets" >"$1/targets"
}

# Returns once the engine has aimed the fronts, if it does so within $1 seconds.
settle_fronts() {
  rm -f "$fronts/settled.$$"
  echo $$ 1<>"$XDG_RUNTIME_DIR/network-wanted"
  tries=$(($1 * 50))
  until rm "$fronts/settled.$$" 2>/dev/null; do
    [ $((tries -= 1)) -gt 0 ] || return 1
    sleep 0.02
  done
}

# From now on, the front at $1 sends new connections to the address $2.
admit() {
  await_engine
  : >"$fronts/$1/ready-$2" && echo "$2" >"$fronts/$1/admitted" && settle_fronts 60 && grep -qxF "$2" "$fronts/$1/targets"
}

# Prints the first of the other arguments on which the container of the process $1 answers HTTP. A port for HTTPS answers 400.
find_http_port() {
  inside=$1
  shift
  for port; do
    # shellcheck disable=SC2016 # It is for the inner shell.
    case $(in_network_of "$inside" timeout 5 bash -c 'exec 3<>"/dev/tcp/127.0.0.1/$0" &&
      printf "GET / HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n" >&3 && head -c 12 <&3' "$port" 2>/dev/null) in
      HTTP/*400) ;;
      HTTP/*) echo "$port" && return ;;
    esac
  done
}

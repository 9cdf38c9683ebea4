# shellcheck shell=sh
# Each runs in the folder of the app's relays.

network_holder() { readlink "$XDG_RUNTIME_DIR/network-ready"; }

# The relay $1 takes the addresses that its config listens on.
add_addresses() {
  sed -n 's/^ *listen \(10\.[0-9.]*\):.*/\1/p' "$1.conf" | sort -u | while read -r address; do
    nsenter --target "$(network_holder)" --user --net --preserve-credentials /bin/busybox ip address add "$address/32" dev eth0 2>/dev/null
  done
  true
}

# Puts the new config of each relay in place, for those that run to take without ending a connection.
renew_relays() {
  for name; do
    ! cmp -s "$name.new" "$name.conf" || continue
    mv "$name.new" "$name.conf" || exit
    [ "$name" != inner ] || add_addresses inner
    pkill -HUP -u "$(id -u)" -f "^nginx: master process .* -c $PWD/$name.conf"
  done
  cmp -s run.new run.sh || mv run.new run.sh
}

# In the network of the Compose services. A new engine ends this shell, by a variable that nginx would overwrite.
run_inner_relay() {
  await_engine
  await_network
  add_addresses inner
  nsenter --target "$(network_holder)" --user --net --preserve-credentials sh ./run.sh inner &
  trap 'kill $!' TERM
  wait
}

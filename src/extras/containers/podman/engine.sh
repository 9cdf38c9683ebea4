# shellcheck shell=sh
# podman keeps a user's namespaces in a process of their own, and a Compose network in two more. They would
# end with whichever container happened to start them, so here they get a unit that outlasts all.

# Layers are written without fsync. Those that came after the list in unsynced may be empty, and a build would reuse them.
drop_unsynced() {
  cd "$HOME/storage" && [ -e unsynced ] || return 0
  # shellcheck disable=SC2016 # It is perl.
  podman unshare perl -MJSON::PP -e '
    undef $/;
    open my $list, "<", "unsynced" or die;
    my %sound = map { $_ => 1 } <$list> =~ /[0-9a-f]{64}/g;
    for (["overlay-images", "images"], ["overlay", "layers"]) {
      my ($folder, $file) = ($_->[0], "overlay-$_->[1]/$_->[1].json");
      open my $in, "<", $file or next;
      my @kept = grep { $sound{$_->{id}} } @{decode_json(<$in>)};
      open my $out, ">", "$file.new" or die;
      print $out encode_json(\@kept) and close $out and !system("sync", "$file.new") and rename "$file.new", $file or die;
      system "rm", "-rf", grep { /([0-9a-f]{64})$/ && !$sound{$1} } glob "$folder/*";
    }' && sync -f . && rm unsynced
}

# Their first processes, which take the others with them, and then what runs them.
kill_containers() {
  # shellcheck disable=SC2046 # One word for each pid.
  set -- $(grep -lzxF "PAAS_CONTAINER_OF=$PAAS_ENGINE" /proc/[0-9]*/environ 2>/dev/null | cut -d/ -f3)
  for pid; do pkill -KILL -P "$pid"; done
  [ $# = 0 ] || kill -KILL "$@" 2>/dev/null
  true
}

start_engine() {
  # Those of an earlier engine are out of podman's reach. Their supervisor starts them again.
  kill_containers
  unshare --map-auto --map-root-user rm -rf "$XDG_RUNTIME_DIR" "$HOME/storage/libpod" "$HOME/storage/db.sql" "$HOME/storage/volumes" || return
  mkdir -p "$XDG_RUNTIME_DIR" "$TMPDIR" "$HOME/empty" && chmod 700 "$XDG_RUNTIME_DIR" && chmod +x "$HOME"/bin/* || return
  leftovers=$(podman ps --all --external --quiet) || return
  # shellcheck disable=SC2086
  [ -z "$leftovers" ] || podman rm --force $leftovers
  drop_unsynced && mkfifo "$XDG_RUNTIME_DIR/network-wanted" && mkdir "$XDG_RUNTIME_DIR/fronts"
}

# An idle container keeps the network and its name server from being taken down. The arguments make the network.
hold_network() {
  podman network exists paas || podman network create "$@" paas || return
  rm -f "$XDG_RUNTIME_DIR/bridge-pinned"
  start_idle network "$XDG_RUNTIME_DIR/network.pid"
}

# podman warns that it finds no session bus, so it is heard only if it fails.
quietly() { said=$("$@" 2>&1) || { printf '%s\n' "$said" | grep -v 'level=warning' >&2 && false; }; }

run_engine() {
  rm -f "$PAAS_ENGINE/ready"
  quietly start_engine || exit
  ln -sfn "$PPID" "$PAAS_ENGINE/aims-fronts"
  ln -s "$PPID" "$PAAS_ENGINE/ready"
  while read -r asker; do
    is_running "$XDG_RUNTIME_DIR/network.pid" || quietly hold_network "$@" || continue
    ln -sfn "$(cat "$XDG_RUNTIME_DIR/network.pid")" "$XDG_RUNTIME_DIR/network-ready"
    for folder in "$XDG_RUNTIME_DIR"/fronts/10.*; do [ ! -d "$folder" ] || quietly aim_front "$folder"; done
    [ -z "$asker" ] || : >"$XDG_RUNTIME_DIR/fronts/settled.$asker"
  done <>"$XDG_RUNTIME_DIR/network-wanted"
}

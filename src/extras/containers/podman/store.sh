# shellcheck shell=sh
# Layers are written without fsync. This lists those that are sound, so that the next engine can drop the rest.
mark_unsynced() {
  [ ! -e "$HOME/storage/unsynced" ] || return 0
  { cat "$HOME/storage/overlay-images/images.json" "$HOME/storage/overlay-layers/layers.json" 2>/dev/null; echo; } >"$HOME/storage/unsynced.new" &&
    sync "$HOME/storage/unsynced.new" && mv "$HOME/storage/unsynced.new" "$HOME/storage/unsynced" && sync "$HOME/storage"
}

mark_synced() { sync -f "$HOME" && rm -f "$HOME/storage/unsynced" && sync "$HOME/storage"; }

# Runs podman to add images. $1 is the folder of its private files.
add_images() {
  own=$1
  shift
  await_engine
  mark_unsynced || exit
  podman "$@"
  status=$?
  rm -rf "$own"
  exit "$status"
}

# podman 4.3 fails on an archive in gzip.
load_image() { gzip -dcf | add_images "$1" load --quiet; }

# $1 is a private folder that has the password.
try_login() {
  own=$1
  shift
  await_engine
  podman login --authfile "$own/auth.json" --password-stdin "$@" <"$own/password"
  status=$?
  rm -rf "$own"
  exit "$status"
}

# The file at the path $1 in the highest of $layers that has one, unless it is deleted there.
in_layers() {
  for layer in $layers; do
    [ ! -L "$layer/${1%%/*}" ] || continue
    [ ! -c "$layer/$1" ] || return 1
    [ ! -e "$layer/$1" ] && [ ! -L "$layer/$1" ] || { printf '%s\n' "$layer/$1" && return; }
  done
  return 1
}

# Prints a line with podman's facts about the image $1, a line with its shell, and its /etc/passwd. Mounting it would take longer.
describe_image() {
  await_engine
  facts=$(podman image inspect --format '{{.GraphDriver.Data.UpperDir}}:{{.GraphDriver.Data.LowerDir}}{{"\n"}}{{json .}}' "$1") || exit
  layers=$(printf '%s\n' "$facts" | head -n 1)
  printf '%s\n' "$facts" | sed -n 2p
  set -f
  IFS=:
  found=
  for shell in bin/bash usr/bin/bash bin/sh usr/bin/sh; do
    ! in_layers "$shell" >/dev/null || { found=/$shell && break; }
  done
  echo "$found"
  accounts=$(in_layers etc/passwd) && [ -f "$accounts" ] && [ ! -L "$accounts" ] && head -c 100000 "$accounts"
  true
}

# Removes what a build that was killed has left: its containers, and its files.
drop_leftovers() {
  await_engine
  rm -rf "$XDG_RUNTIME_DIR"/paas/build-* "$TMPDIR"/docker-tar* "$TMPDIR"/podman[0-9]* 2>/dev/null
  grep -q -e -working-container "$HOME/storage/overlay-containers/containers.json" 2>/dev/null || return 0
  podman ps --all --external --format '{{.ID}} {{.Names}}' | sed -n 's/ .*-working-container.*//p' | xargs -r podman rm --force
}

# $1 is a private folder that has the login.
push_image() {
  own=$1
  shift
  await_engine
  podman push --quiet --authfile "$own/auth.json" --tls-verify=false --format v2s2 --remove-signatures "$@"
  status=$?
  rm -rf "$own"
  exit "$status"
}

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
  # A step would get 1,024 open files.
  [ "$1" != build ] || { shift && set -- build "--ulimit=nofile=$(most_files)" "$@"; }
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

# Prints a line each with the id, digest and format of the image $1, its layers, its own JSON, its shell, and whether it has musl.
# Then comes its /etc/passwd. Mounting it would take longer.
describe_image() {
  await_engine
  facts=$(podman image inspect --format '{{.Id}} {{.Digest}} {{.ManifestType}}{{"\n"}}{{.GraphDriver.Data.UpperDir}}:{{.GraphDriver.Data.LowerDir}}' "$1") || exit
  id=${facts%% *}
  layers=$(printf '%s\n' "$facts" | sed -n 2p)
  # podman's own account of it lacks the HEALTHCHECK of an image in OCI's format.
  printf '%s\n%s\n' "$facts" "$(tr -d '\r\n' <"$HOME/storage/overlay-images/$id/=$(printf sha256:%s "$id" | base64 -w 0)")"
  set -f
  IFS=:
  found=
  for shell in bin/bash usr/bin/bash bin/sh usr/bin/sh; do
    ! in_layers "$shell" >/dev/null || { found=/$shell && break; }
  done
  echo "$found"
  in_layers etc/alpine-release || echo
  accounts=$(in_layers etc/passwd) && [ -f "$accounts" ] && [ ! -L "$accounts" ] && head -c 100000 "$accounts"
  true
}

# Prints the start of the first of these paths that the layers $1 have as a file.
read_in_layers() {
  layers=$1
  shift
  set -f
  IFS=:
  for path; do
    for _ in 1 2 3 4; do
      file=$(in_layers "$path" || in_layers "usr/$path") || continue 2
      [ -L "$file" ] || break
      target=$(readlink "$file")
      case $target in /*) path=$target ;; *) path=/$path/../$target ;; esac
      path=$(realpath -ms "$path") && path=${path#/}
    done
    [ ! -f "$file" ] || [ -L "$file" ] || { head -c 200000 "$file" && return; }
  done
}

# With arguments, only if one of the ids that it was last given is not among them. podman's names for them differ by version.
drop_cache_mounts() {
  list=$TMPDIR/cache-mounts
  [ -d "$TMPDIR" ] || return 0
  if [ $# = 0 ] || printf '%s\n' "$@" | grep -qsvxFf - "$list"; then
    [ "$(echo "$TMPDIR"/buildah-cache*)" = "$TMPDIR/buildah-cache*" ] || unshare --map-auto --map-root-user rm -rf "$TMPDIR"/buildah-cache* || return
  fi
  for id; do echo "$id"; done >"$list"
}

# Removes what a build that was killed has left: its containers, and its files.
drop_leftovers() {
  await_engine
  rm -rf "$XDG_RUNTIME_DIR"/paas/build-* "$TMPDIR"/docker-tar* "$TMPDIR"/podman[0-9]* 2>/dev/null
  [ ! -e "$TMPDIR/contexts" ] || podman unshare rm -rf "$TMPDIR/contexts"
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

# shellcheck shell=sh
# Throughout, $1 is a cache, and $2 is link or copy.

# The rest are files that an install may write beside node_modules. The cache's files are read-only,
# so a build that links to them cannot change another release.
save() {
  cache=$1 && shift && mkdir "$cache/files" "$cache/beside" &&
    find . -name node_modules -type d -prune -exec cp -a --reflink=auto --parents -t "$cache/files" {} + &&
    find "$cache/files" -type f -exec chmod a-w {} + &&
    for file; do [ ! -f "$file" ] || [ -L "$file" ] || cp --parents -t "$cache/beside" "$file" || exit; done
}

# Makes the folder $3. Dot folders such as .prisma and .cache are where tools write at run time, so those are always copied.
clone() {
  if [ "$2" = copy ]; then
    cp -a --reflink=auto "$1/files" "$3" && chmod -R u+w "$3"
    return
  fi
  cp -al "$1/files" "$3" || return
  for folder in "$1"/files/node_modules/.[!.]*/; do
    own=$3/node_modules/$(basename "$folder")
    case $own in */.bin | */.pnpm | */.bun) continue ;; esac
    [ -d "$folder" ] || continue
    rm -rf "$own" && cp -a "$folder" "$own" && chmod -R u+w "$own" || return
  done
}

# Cloning 10,000 files takes longer than all the rest of a deploy, so a spare clone is taken if there is one.
restore() {
  mine=$PWD/.paas-modules
  mv -T "$1/spare-$2" "$mine" 2>/dev/null || clone "$1" "$2" "$mine" || exit
  (cd "$mine" && find . -name node_modules -prune) | while IFS= read -r path; do
    [ ! -e "$path" ] || rm -rf "$path"
    [ -d "${path%/*}" ] || mkdir -p "${path%/*}"
    mv -T "$mine/$path" "$path" || exit
  done && rm -rf "$mine" && cp -R --remove-destination "$1/beside/." .
}

# For after a deploy. Other caches lose their spares.
make_spare() {
  exec 9>"$1/../.spare.lock" && flock 9 || exit
  for spare in "$1"/../node-*/spare-*; do
    # shellcheck disable=SC3013 # dash has -ef.
    [ "$spare" -ef "$1/spare-$2" ] && continue
    # Renamed first, so that no build can take one that is half deleted.
    rm -rf "$1/old"
    mv -T "$spare" "$1/old" 2>/dev/null
    rm -rf "$1/old"
  done
  [ -d "$1/spare-$2" ] && exit
  { clone "$1" "$2" "$1/spare-draft" && sync -f "$1" && mv -T "$1/spare-draft" "$1/spare-$2"; } || rm -rf "$1/spare-draft"
}

# Yarn 1 knows a tarball of the repo by its path alone, and would unpack the one of an earlier push. $1 is HOME.
forget_tarballs() { rm -rf "$1"/.cache/yarn/v*/.tmp; }

# The package.json of each dependency that may have an install script.
manifests_with_scripts() {
  # shellcheck disable=SC2016 # It is for the inner shell.
  find . -name .git -prune -o -regextype posix-extended \
    -regex '.*/node_modules/(@[^/]+/)?[^/]+/package\.json' -print0 2>/dev/null |
    xargs -0r grep -lZsE '"(pre|post)?install"[[:space:]]*:' |
    xargs -0r sh -c 'for file; do cat "$file"; printf "\0"; done' sh
}

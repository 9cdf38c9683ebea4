# shellcheck shell=sh
# Runs as the user that installs toolchains. HOME is a scratch folder, which also takes micromamba's downloads.

mamba() {
  mkdir -p "$HOME" && "$MICROMAMBA" "$@" --root-prefix "$HOME/root" --override-channels --channel "$CHANNEL" --json 2>"$HOME/errors" || {
    cat "$HOME/errors"
    exit 1
  }
}

search() { mamba search "$1"; }

# Installs in the folder $1. The other arguments are micromamba's.
create() {
  folder=$1
  shift
  mamba create --yes --prefix "$folder" "$@"
  cd "$folder" || exit
  # Rust's manuals alone take 600 MB.
  rm -rf share/doc share/man
  trust_as_server
  lend_compilers
}

# The server's list of CAs gets updates, and may have private ones.
trust_as_server() {
  [ ! -e ssl/cacert.pem ] || [ ! -e /etc/ssl/certs/ca-certificates.crt ] || ln -sf /etc/ssl/certs/ca-certificates.crt ssl/cacert.pem
}

# Ruby, Go and older Pythons call the compilers that built them, by names that only conda-forge has.
lend_compilers() {
  mkdir -p bin
  for tool in cc gcc c++ g++ cpp ar as ld nm objdump ranlib strip pkg-config; do
    for vendor in conda conda_cos6 conda_cos7; do
      file=bin/$(uname -m)-$vendor-linux-gnu-$tool
      [ -e "$file" ] || { printf '#!/bin/sh\nexec %s "$@"\n' $tool >"$file" && chmod 755 "$file"; } || exit
    done
  done
}

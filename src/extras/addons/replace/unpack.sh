# shellcheck shell=sh
# These leave the file `dump` in a draft's folder as the dump program wrote it, or its files in `folder`.

# Passes on each layer of a dump, and may refuse one by its first bytes.
admit() { cat; }
# Whether the several files in `folder` are one dump.
takes_folder() { false; }

receive() { admit >dump; }

bytes_at() { od -An -tx1 -j "$1" -N 8 dump 2>/dev/null | tr -d ' '; }

# The program that opens the dump, if it is packed.
unpacker() {
  case $(bytes_at 0):$(bytes_at 257) in
    1f8b*) echo gzip ;;
    fd377a585a00*) echo xz ;;
    425a683*) echo bzip2 ;;
    28b52ffd*) echo zstd ;;
    04224d18*) echo lz4 ;;
    504b0304*) echo unzip ;;
    *:757374617200* | *:7573746172202000 | *:7573746172303000) echo tar ;;
  esac
}

assert_installed() {
  command -v "$1" >/dev/null || refuse "the dump needs $1, which the server lacks. Root can install it. $2"
}

# Each layer is a file, so the disk bounds the work for all of them.
unpack() {
  layers=0
  while program=$(unpacker) && [ -n "$program" ]; do
    [ $((layers += 1)) -le 4 ] || refuse 'the dump is packed more often than the limit of 4 times. Unpack it first'
    case $program in
      tar | unzip) open_archive ;;
      *) decompress ;;
    esac
    [ ! -d folder ] || return 0
  done
  [ -s dump ] || refuse 'the dump is empty'
  case $(bytes_at 0) in
    fffe* | feff*) refuse "the dump is UTF-16, as PowerShell's > writes it, which may also have garbled its text
Have the dump program write the file itself, with --file or --result-file." ;;
    8c??04* | c3??0[456]* | 8[45]* | 2d2d2d2d2d424547) refuse 'the dump is encrypted. Send it as in: gpg --decrypt FILE | ssh …' ;;
  esac
}

decompress() {
  assert_installed "$program" "Or send it as in: $program -dc FILE | ssh …"
  # gzip has the status 2 for a whole file with something after it. xz would take as much memory as the file asks for.
  {
    XZ_OPT=--memlimit=256M "$program" -dc <dump 2>said || [ "$program:$?" = gzip:2 ] || touch failed
  } | admit >inner 2>refusal || { [ -s said ] && ! grep -q 'Broken pipe' said; } || refuse "$(cat refusal)"
  [ ! -e failed ] || refuse "the packed dump is damaged or cut short: $(grep . said | head -n 1)"
  mv inner dump
  rm said refusal
}

open_archive() {
  assert_installed "$program" 'Or send it as in: unzip -p FILE | ssh …'
  mkdir folder
  if [ "$program" = tar ]; then set -- tar -x --no-same-owner -f dump -C folder; else set -- unzip -qq -o -P '' dump -d folder; fi
  said=$("$@" 2>&1) || refuse "the packed dump is damaged or cut short: $(echo "$said" | grep . | tail -n 2)"
  chmod -R u+rwX folder
  # macOS adds a file of its own for each. A link or a pipe is no dump.
  find folder ! -type d \( ! -type f -o -name '._*' -o -name .DS_Store \) -delete
  rm dump
  ! takes_folder || return 0
  [ "$(find folder -type f -printf . | wc -c)" -le 1 ] || refuse_folder
  find folder -type f -exec cat {} + | admit >dump
  rm -r folder
}

refuse_folder() {
  [ -z "$(find folder \( -name PG_VERSION -o -name 'ibdata1*' \) -print -quit)" ] ||
    refuse "this is a copy of a server's files, and no dump. Start that version of the server on them, and dump the database"
  [ -z "$(find folder -name '*.aof.manifest' -print -quit)" ] ||
    refuse "this is a copy of a Redis's files, and no dump. Start Redis on them with --appendonly yes, and dump it: redis-cli --rdb dump.rdb"
  [ ! -e folder/SHA256SUMS ] || [ ! -e folder/manifest.json ] || refuse 'this is a backup of a whole app, which is for: restore APP'
  refuse "the archive has several files, such as $(find folder -type f -printf '%P\n' | sort | head -n 3 | paste -sd ' '), and an import takes one dump
Send the one that is the dump. If they are its parts, dump the database again as one file."
}

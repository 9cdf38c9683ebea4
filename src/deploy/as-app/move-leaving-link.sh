# shellcheck shell=sh
# Trades two paths in one step. mv learnt that only in coreutils 9.5, and git depends on perl.
exchange() {
  case $(uname -m) in
    x86_64) call=316 ;;
    aarch64 | riscv64) call=276 ;;
    arm*) call=382 ;;
    *) return 1 ;;
  esac
  perl -e 'exit(syscall(shift() + 0, -100, $ARGV[0], -100, $ARGV[1], 2) != 0)' -- "$call" "$1" "$2" 2>/dev/null
}

# A link to itself is what an interrupted move_leaving_link leaves.
is_there() { [ -e "$1" ] || { [ -L "$1" ] && [ "$(readlink "$1")" != "$1" ]; }; }

# Moves $1 to the free, absolute path $2 and leaves a link to it, so that a process which uses $1 notices nothing.
move_leaving_link() {
  ln -sfn "$2" "$2" || return
  exchange "$1" "$2" || { rm "$2" && mv -T "$1" "$2" && ln -sT "$2" "$1"; }
}

# shellcheck shell=sh
# Trades two paths in one step. mv learnt that only in coreutils 9.5, and git depends on perl.
# The call's number goes by how perl was built: a 64-bit kernel may run a 32-bit system.
exchange() {
  # shellcheck disable=SC2016 # It is perl.
  perl -MConfig -e '
    my %calls = (x86_64 => 316, aarch64 => 276, riscv64 => 276, arm => 382, i686 => 353);
    my ($processor) = $Config{archname} =~ /^(arm|[^-]+)/;
    exit(syscall($calls{$processor} // exit(1), -100, $ARGV[0], -100, $ARGV[1], 2) != 0)' -- "$1" "$2" 2>/dev/null
}

# A link to itself is what an interrupted move_leaving_link leaves.
is_there() { [ -e "$1" ] || { [ -L "$1" ] && [ "$(readlink "$1")" != "$1" ]; }; }

# Moves $1 to the free, absolute path $2 and leaves a link to it, so that a process which uses $1 notices nothing.
move_leaving_link() {
  ln -sfn "$2" "$2" || return
  exchange "$1" "$2" || { rm "$2" && mv -T "$1" "$2" && ln -sT "$2" "$1"; }
}

# shellcheck shell=sh
# The app's home has moved from OLD_HOME to NEW_HOME, and its data from OLD_DATA to NEW_DATA.
# Each file is replaced in one step and keeps its time, so this can be repeated, and no tool takes it for changed.
# shellcheck disable=SC2016 # It is perl.
rewrite='
  sub moved {
    my ($text) = @_;
    $text =~ s/\Q$ENV{"OLD_$_"}\E(?![\w.-])/$ENV{"NEW_$_"}/g for qw(HOME DATA);
    return $text;
  }
  chomp;
  my ($path, $folder) = ($_, m{(.*)/}s);
  my ($old, $draft) = (-l $path ? readlink $path : do { open my $in, "<", $path or next; local $/; <$in> }, "$folder/.paas-renamed");
  my $new = moved($old);
  next if $new eq $old or $old =~ /\0/;
  my @file = lstat $path;
  my $folderMode = (stat $folder)[2] & 07777;
  chmod $folderMode | 0700, $folder;
  unlink $draft;
  if (-l $path) { symlink $new, $draft or die "$path: $!\n" }
  else {
    open my $out, ">", $draft or die "$path: $!\n";
    print $out $new and $out->flush and $out->sync and close $out or die "$path: $!\n";
    chown @file[4, 5], $draft;
    chmod $file[2] & 07777, $draft;
    utime @file[8, 9], $draft;
  }
  rename $draft, $path or die "$path: $!\n";
  chmod $folderMode, $folder;
'

# A build names its own place in links and in text, such as the scripts of a venv. Of the data, only links change.
relocate() {
  export OLD_HOME="$1" NEW_HOME="$2" OLD_DATA="$3" NEW_DATA="$4"
  set -- "$NEW_HOME/builds" "$NEW_HOME/dependencies" "$NEW_HOME/home"
  {
    find "$@" "$NEW_DATA" -type l -lname '/*' -print0
    LC_ALL=C grep -rlIZF --exclude=.paas-renamed -e "$OLD_HOME" -e "$OLD_DATA" "$@"
  } 2>/dev/null | perl -MIO::Handle -0ne "$rewrite"
}

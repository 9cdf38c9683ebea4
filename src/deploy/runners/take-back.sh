# shellcheck shell=sh
# Gives the app's user what its containers' users own in these folders.
take_back() {
  for folder; do
    [ ! -d "$folder" ] || find -H "$folder" -ignore_readdir_race ! -uid 0 -exec chown -h 0:0 {} + || exit
  done
}

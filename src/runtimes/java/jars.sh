# shellcheck shell=sh
# For each main class, the largest of the build's jars that name it, which has the dependencies. $1 is the jar program.
runnable_jars() {
  top=$PWD
  scratch=$(mktemp -d .paas-jar.XXXXXX) || exit
  for folder in target target/*uberjar* target/quarkus-app build/libs build/quarkus-app; do
    for jar in "$folder"/*.jar */"$folder"/*.jar; do
      rm -rf "$scratch/META-INF"
      main=$(cd "$scratch" && [ -f "$top/$jar" ] && "$1" xf "$top/$jar" META-INF/MANIFEST.MF 2>/dev/null &&
        grep -shE '^(Main|Start)-Class:' META-INF/MANIFEST.MF | sort | tail -n 1 | cut -d: -f2 | tr -d ' \r')
      [ -z "$main" ] || printf '%s %s %s\n' "$(stat -Lc %s "$jar")" "$main" "$jar"
    done
  done | sort -rn | awk '!seen[$2]++' | cut -d' ' -f3-
  rm -rf "$scratch"
}

# The start scripts that Gradle's installDist has made.
installed_programs() {
  for program in build/install/*/bin/* */build/install/*/bin/*; do
    case $program in *.bat) ;; *) [ ! -x "$program" ] || printf '%s\n' "$program" ;; esac
  done
}

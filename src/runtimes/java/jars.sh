# shellcheck shell=sh
# The build's jars that name a main class. $1 is the jar program.
runnable_jars() {
  top=$PWD
  scratch=$(mktemp -d .paas-jar.XXXXXX) || exit
  for folder in target target/uberjar target/*uberjar* target/quarkus-app build/libs build/quarkus-app; do
    for jar in "$folder"/*.jar */"$folder"/*.jar; do
      case ${jar##*/} in original-* | '*.jar') continue ;; esac
      rm -rf "$scratch/META-INF"
      (cd "$scratch" && "$1" xf "$top/$jar" META-INF/MANIFEST.MF && grep -q '^Main-Class:' META-INF/MANIFEST.MF) >/dev/null 2>&1 || continue
      printf '%s\n' "$jar"
    done
  done | sort -u
  rm -rf "$scratch"
}

# The start scripts that Gradle's installDist has made.
installed_programs() {
  for program in build/install/*/bin/* */build/install/*/bin/*; do
    case $program in *.bat) ;; *) [ ! -x "$program" ] || printf '%s\n' "$program" ;; esac
  done
}

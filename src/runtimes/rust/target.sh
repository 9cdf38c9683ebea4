# shellcheck shell=sh
# $1 is the shared target folder, and $2 the profile.

# cargo leaves the program of a target that is gone. It links the others again at no cost.
drop_programs() { [ ! -d "$1/$2" ] || find "$1/$2" -maxdepth 1 -type f -executable -delete; }

copy_programs() {
  mkdir -p "target/$2" && find "$1/$2" -maxdepth 1 -type f -executable -exec cp -t "target/$2" {} +
}

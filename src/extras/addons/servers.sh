# shellcheck shell=sh
# Calls the function $2 in the folder of the add-on $1.
in_folder() {
  set -e
  umask 077
  mkdir -p "$1"
  cd "$1"
  shift
  enter
  log_in
  "$@"
}

# The files have what the stages of a pipe said. One that fails takes the others with it, so the first cause is the true one.
fail_with_first() {
  for stage; do
    ! grep -avE '^paas: |INFO:  paas: |Broken pipe$' "$stage" >&2 || break
  done
  exit 1
}

# For the account _paas. No URL has it, so no app has a reason to change it.
make_own_password() {
  [ -s own-password ] || { od -An -N18 -tx1 /dev/urandom | tr -d ' \n' >own-password.new && mv own-password.new own-password; }
}

# The user app is given each URL's password once, so that one which the app sets later lasts.
has_had_url_password() { [ "$(cat url-password 2>/dev/null)" = "$PASSWORD" ]; }
note_url_password() { has_had_url_password || echo "$PASSWORD" >url-password; }

# For a shell, in which a user may read and write files.
leave_for_data() {
  umask 022
  mkdir -p ../files && cd ../files
}

# Apps written for Heroku insist on TLS, and check no certificate. One that is made at each start cannot be left broken.
make_certificate() {
  rm -f tls.key tls.crt
  openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 3650 -subj /CN=localhost \
    -keyout tls.key -out tls.crt 2>/dev/null && [ -s tls.key ] && [ -s tls.crt ] && chmod 600 tls.key
}

# The folder $2 in $1 is renamed first, so that no later add-on can take over half of it.
delete_data() {
  cd "$1" && wipe .deleting && { [ ! -e "$2" ] || mv "$2" .deleting; } && sync . && wipe .deleting
}

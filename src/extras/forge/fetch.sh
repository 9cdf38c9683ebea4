# shellcheck shell=sh
# Each runs in the folder of all mirrors, where APP is the app's. URL is the repo, which takes LOGIN_USER and LOGIN_PASSWORD, or DEPLOY_KEY.

at_forge() (
  umask 077
  mkdir -p "$APP" && cd "$APP" || exit
  trap 'rm -f key' EXIT
  printf %s "$DEPLOY_KEY" >key
  export GIT_TERMINAL_PROMPT=0 GIT_ALLOW_PROTOCOL=https:http:ssh:git GIT_CONFIG_GLOBAL=/dev/null
  export GIT_SSH_COMMAND='ssh -F /dev/null -i key -o IdentitiesOnly=yes -o BatchMode=yes -o LogLevel=ERROR -o ConnectTimeout=30 \
    -o ServerAliveInterval=20 -o StrictHostKeyChecking=accept-new -o UserKnownHostsFile=known_hosts'
  # shellcheck disable=SC2016 # It is for git's own shell.
  [ -z "$LOGIN_USER$LOGIN_PASSWORD" ] ||
    set -- -c "credential.$URL.helper="'!login() { printf "username=%s\npassword=%s\n" "$LOGIN_USER" "$LOGIN_PASSWORD"; }; login' "$@"
  git --git-dir=mirror.git -c http.lowSpeedLimit=1 -c http.lowSpeedTime=60 -c gc.autoDetach=false -c core.fsync=all "$@"
)

# $1 may be another ref to ask for.
list_refs() { at_forge ls-remote --symref -- "$URL" HEAD 'refs/heads/*' 'refs/tags/*' "$@"; }

# Fetches the refspecs that follow into a mirror of the object format $1, and has its `wanted` name the commit $2.
mirror() {
  format=$1 wanted=$2
  shift 2
  at_forge init --quiet --bare "--object-format=$format" &&
    at_forge fetch --quiet --force --no-tags --update-shallow -- "$URL" "$@" || return
  commit=$(at_forge rev-parse --quiet --verify "$wanted^{commit}") || { echo "it has no commit $wanted" && exit 1; }
  at_forge update-ref refs/wanted "$commit" && echo "$commit"
}

# The mirror is only a cache, and may be what is at fault. Another repo's branches could pass for this one's commits.
fetch_commit() {
  [ "$(cat "$APP/mirror.git/url" 2>/dev/null)" != "$URL" ] || ! mirror "$@" 2>/dev/null || return 0
  wipe "$APP/mirror.git"
  mirror "$@" && printf %s "$URL" >"$APP/mirror.git/url"
}

forget_hosts() { rm -f "$APP/known_hosts"; }

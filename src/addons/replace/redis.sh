# shellcheck shell=sh
load_dump() {
  [ "$(head -c 5 dump)" = REDIS ] || refuse 'this is not an RDB file'
  said=$(redis-check-rdb dump 2>&1) || refuse "the dump is damaged, cut short, or from a newer Redis: $(echo "$said" | grep -A 1 ERROR | tail -n 1)"
  mv dump appendonly.aof
  while_serving :
  from_old list_users cat >users.once
}

list_users() { client acl list | grep -v '^user _paas '; }

# A snapshot has all that there is.
copy_rest() { :; }

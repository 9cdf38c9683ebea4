import { findExecutable } from '../system/exec.ts';
import type { AddonKind } from './kind.ts';

export const redis: AddonKind = {
  variable: 'REDIS_URL',
  url: (port, password) => `redis://default:${password}@127.0.0.1:${port}`,
  isInstalled: (host) => Boolean(findExecutable('redis-server', host.path)),
  debianPackage: 'redis-server',
  preamble: 'export REDISCLI_AUTH=$PASSWORD',
  prepare: ':',
  serve: `
printf '%s\\n' 'bind 127.0.0.1' "port $PORT" "requirepass $PASSWORD" 'appendonly yes' 'save ""' >redis.conf
exec redis-server ./redis.conf`,
  isReady: '[ "$(redis-cli -p "$PORT" ping 2>&1)" = PONG ]',
  dumps: {
    'redis.rdb': `
find . -maxdepth 1 -name 'dump.??????' -mtime +0 -delete
file=$(mktemp dump.XXXXXX)
trap 'rm -f "$file"' EXIT
trap 'exit 1' PIPE TERM HUP
said=$(redis-cli -p "$PORT" --rdb "$file" 2>&1) && [ -s "$file" ] || { echo "$said" >&2; exit 1; }
cat "$file"`,
  },
  // An append-only file may begin with a snapshot, and Redis reads no other file when that is on.
  loads: [{ part: 'redis.rdb', when: 'stopped', script: 'cat >appendonly.aof' }],
};

import { existsSync } from 'node:fs';
import { PaasError } from '../errors.ts';
import type { Host } from '../state/host.ts';
import { findExecutable } from '../system/exec.ts';
import { listFolder } from '../system/files.ts';

export const ADDON_NAMES = ['postgres', 'redis'] as const;

export type AddonName = (typeof ADDON_NAMES)[number];

/**
 * An add-on is the distribution's server, run for one app as that app's user, with its files beside
 * DATA_ROOT. The scripts run in that folder, with PORT and PASSWORD set.
 */
export interface AddonKind {
  variable: string;
  url(port: number, password: string): string;
  isInstalled(host: Host): boolean;
  debianPackage: string;
  /** Shell text that comes before each script. */
  preamble: string;
  /** Readies the files, new or kept, while the server is not running. */
  prepare: string;
  serve: string;
  isReady: string;
  dumpFile: 'postgres.dump' | 'redis.rdb';
  dump: string;
  /** Reads a dump from stdin. */
  load: { when: 'stopped' | 'running'; script: string };
}

const POSTGRES_VERSIONS = '/usr/lib/postgresql';

const postgres: AddonKind = {
  variable: 'DATABASE_URL',
  url: (port, password) => `postgresql://app:${password}@127.0.0.1:${port}/app`,
  isInstalled: () =>
    listFolder(POSTGRES_VERSIONS).some((version) => existsSync(`${POSTGRES_VERSIONS}/${version}/bin/initdb`)),
  debianPackage: 'postgresql',
  // A cluster stays with the major version that made it. PostgreSQL refuses root, so under a
  // `paas serve` that root started, it gets a user namespace in which it is somebody else.
  preamble: `
version=$(cat cluster/PG_VERSION 2>/dev/null || ls ${POSTGRES_VERSIONS}/*/bin/initdb | cut -d/ -f5 | sort -n | tail -n 1)
PATH=${POSTGRES_VERSIONS}/$version/bin:$PATH
[ "$(id -u)" = 0 ] && unprivileged='unshare --user --map-user=65534 --map-group=65534' || unprivileged=
export PGHOST=127.0.0.1 PGPORT=$PORT PGUSER=app PGDATABASE=app PGPASSWORD=$PASSWORD`,
  prepare: `
sql() { $unprivileged postgres --single -D "$1" -c exit_on_error=on -c log_min_messages=error postgres >/dev/null; }
if [ ! -d cluster ]; then
  rm -rf new
  $unprivileged initdb -D new -U app --auth=trust -E UTF8 --locale=C.UTF-8 >/dev/null
  echo 'host all all 127.0.0.1/32 scram-sha-256' >new/pg_hba.conf
  echo 'CREATE DATABASE app' | sql new
  mv new cluster
fi
rm -f cluster/postmaster.pid
echo "ALTER ROLE app PASSWORD '$PASSWORD'" | sql cluster`,
  // After a power cut, the pid in this file may belong to another process. Apps written for Heroku insist on TLS,
  // and check no certificate; one that is made at each start cannot be left broken.
  serve: `
rm -f cluster/postmaster.pid tls.key tls.crt
set --
if openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 3650 -subj /CN=localhost \\
  -keyout tls.key -out tls.crt 2>/dev/null && [ -s tls.key ] && [ -s tls.crt ] && chmod 600 tls.key; then
  set -- -c ssl=on -c "ssl_key_file=$PWD/tls.key" -c "ssl_cert_file=$PWD/tls.crt"
fi
exec $unprivileged postgres -D "$PWD/cluster" -h 127.0.0.1 -p "$PORT" -k '' "$@"`,
  isReady: 'pg_isready -q',
  dumpFile: 'postgres.dump',
  dump: 'exec pg_dump --format=custom',
  load: { when: 'running', script: 'exec pg_restore --no-owner --no-acl --exit-on-error --dbname=app' },
};

const redis: AddonKind = {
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
  dumpFile: 'redis.rdb',
  dump: `
file=$(mktemp dump.XXXXXX)
trap 'rm -f "$file"' EXIT
redis-cli -p "$PORT" --rdb "$file" >/dev/null 2>&1
cat "$file"`,
  // An append-only file may begin with a snapshot, and Redis reads no other file when that is on.
  load: { when: 'stopped', script: 'cat >appendonly.aof' },
};

export const ADDONS: Record<AddonName, AddonKind> = { postgres, redis };

export function assertInstalled(host: Host, name: AddonName): void {
  if (ADDONS[name].isInstalled(host)) return;
  throw new PaasError(
    `${name} is not installed on the server`,
    `As root on the server, run: apt-get install ${ADDONS[name].debianPackage}`,
  );
}

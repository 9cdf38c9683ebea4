import { nearMiss } from '../lib/text/suggest.ts';
import { SETTINGS } from './settings-table.ts';

const OUR_PREFIX = /^(PAAS|PIKU|NGINX|UWSGI)_/;
const PROVIDED = ['PAAS_COMMIT', 'PAAS_RELEASE', 'PAAS_URL', 'PAAS_DOMAIN'];

/** piku's uWSGI settings that have no equivalent, and what to do instead. */
export const REPLACED: Record<string, string> = {
  UWSGI_ENABLE_THREADS: 'Threads are always on; UWSGI_THREADS=1 gives one.',
  UWSGI_LOG_MAXSIZE: 'Logs are rotated by themselves.',
  UWSGI_LOG_X_FORWARDED_FOR: "`logs APP nginx` shows each client's address.",
  UWSGI_GEVENT: 'Use `web: gunicorn -k gevent -b $BIND_ADDRESS:$PORT MODULE:APP`.',
  UWSGI_ASYNCIO: 'Use `web: uvicorn --port $PORT MODULE:APP`.',
  UWSGI_INCLUDE_FILE: 'Put the options in gunicorn.conf.py or GUNICORN_CMD_ARGS.',
};

/** A warning for a variable that looks like a setting and is none. */
export function adviceOn(name: string): string | undefined {
  if (Object.hasOwn(SETTINGS, name) || PROVIDED.includes(name)) return undefined;
  if (Object.hasOwn(REPLACED, name)) return `${name} has no effect here. ${REPLACED[name]}`;
  // Short names such as PORT are too close to too many others.
  const meant = nearMiss(
    name,
    Object.keys(SETTINGS).filter((setting) => setting.length > 10),
  );
  if (meant) return `${name} is not a setting. Did you mean ${meant}?`;
  if (name.startsWith('UWSGI_')) return `${name} has no effect here. ${REPLACED.UWSGI_INCLUDE_FILE}`;
  return OUR_PREFIX.test(name) ? `${name} is not a setting, so only the app sees it.` : undefined;
}

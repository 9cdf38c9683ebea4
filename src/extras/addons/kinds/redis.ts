import { findExecutable } from '../../../lib/system/exec.ts';
import type { AddonKind } from './kind.ts';
import script from './redis.sh?raw';

export const redis: AddonKind = {
  variable: 'REDIS_URL',
  secondVariable: 'REDIS_URL',
  url: (port, password) => `redis://default:${password}@127.0.0.1:${port}`,
  isInstalled: (host) => Boolean(findExecutable('redis-server', host.path)),
  debianPackage: 'redis-server',
  script,
  dumps: { 'redis.rdb': 'dump_snapshot' },
  loads: [{ part: 'redis.rdb', when: 'stopped', call: 'load_snapshot' }],
};

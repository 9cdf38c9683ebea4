import { installDropIn, removeDropIn } from '../drop-ins.ts';

const DROP_IN = '/etc/apt/apt.conf.d/50paas';

/** A cluster opens only with the major version that made it, and Debian keeps that only for clusters of its own. */
export const keepPostgresInstalled = (): void =>
  installDropIn(DROP_IN, 'APT::NeverAutoRemove { "^postgresql-[0-9]+(-.*)?$"; };\n');

export const releasePostgres = (): void => removeDropIn(DROP_IN);

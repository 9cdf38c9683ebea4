import { existsSync } from 'node:fs';
import { listFolder } from '../../../lib/system/files.ts';
import type { AddonKind } from './kind.ts';
import script from './postgres.sh?raw';

const POSTGRES_VERSIONS = '/usr/lib/postgresql';

export const hasPostgres = (version: string | number): boolean =>
  existsSync(`${POSTGRES_VERSIONS}/${version}/bin/initdb`);

export const postgres: AddonKind = {
  variable: 'DATABASE_URL',
  secondVariable: 'POSTGRES_URL',
  url: (port, password) => `postgresql://app:${password}@127.0.0.1:${port}/app`,
  isInstalled: () => listFolder(POSTGRES_VERSIONS).some(hasPostgres),
  debianPackage: 'postgresql',
  script,
  dumps: { 'postgres.dump': 'dump_app', 'postgres.sql': 'dump_rest', 'postgres.conf': 'dump_settings' },
  loads: [
    { part: 'postgres.conf', when: 'stopped', call: 'load_settings' },
    { part: 'postgres.sql', when: 'running', call: 'load_rest' },
    { part: 'postgres.dump', when: 'running', call: 'list_schema', unless: 'postgres.sql' },
    { part: 'postgres.dump', when: 'running', call: 'invent_roles', unless: 'postgres.sql' },
    { part: 'postgres.dump', when: 'running', call: 'load_app' },
  ],
};

import { findExecutable } from '../../../lib/system/exec.ts';
import type { AddonKind } from './kind.ts';
import script from './mysql.sh?raw';

export const mysql: AddonKind = {
  variable: 'DATABASE_URL',
  secondVariable: 'MYSQL_URL',
  url: (port, password) => `mysql://app:${password}@127.0.0.1:${port}/app`,
  isInstalled: (host) =>
    ['mariadbd', 'mariadb-install-db', 'mariadb-dump'].every((name) =>
      findExecutable(name, `${host.path}:/usr/sbin`),
    ),
  debianPackage: 'mariadb-server',
  script,
  dumps: { 'mysql.sql': 'dump_all', 'mysql.cnf': 'dump_settings' },
  loads: [
    { part: 'mysql.cnf', when: 'stopped', call: 'load_settings' },
    { part: 'mysql.sql', when: 'running', call: 'load_backup' },
  ],
};

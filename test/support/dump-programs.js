// Runs a database's own programs against an app's add-ons, under `paas serve`.
import { run, scratch, succeeded } from './shell.js';

export const shell = (command, variables, input) =>
  succeeded(
    run(['bash', '-eo', 'pipefail', '-c', command], {
      input,
      cwd: scratch('dump'),
      env: { ...process.env, PGCLIENTENCODING: 'UTF8', ...variables },
    }),
  );

/** In a command, `$M` is what MariaDB's programs need to log in. */
export async function programsOf(server, app) {
  const { addons } = JSON.parse(await server.sh(`cat '${server.root}/apps/${app}/addons.json'`));
  const [postgres, mysql] = ['postgres', 'mysql'].map((kind) => addons.find(({ name }) => name === kind));
  const variables = {
    ...{ PGHOST: '127.0.0.1', PGPORT: postgres.port, PGUSER: 'app', PGPASSWORD: postgres.password },
    MYSQL_PWD: mysql.password,
    M: `--no-defaults -h 127.0.0.1 -P ${mysql.port} -u app --default-character-set=utf8mb4`,
  };
  const printed = async (command, input) => (await shell(command, variables, input)).stdout;
  const psql = (database, input) => printed(`psql -XqAt -v ON_ERROR_STOP=1 ${database}`, input);
  return {
    psql,
    mariadb: (database, input) => printed(`mariadb $M -N --comments --binary-mode ${database}`, input),
    dump: async (command) => (await shell(command, variables)).bytes,
    postgresFacts: async (database) => ({
      dump: (await printed(`pg_dump --no-owner ${database}`)).replace(/^\\(un)?restrict \w{20,}$/gm, ''),
      order: await psql(database, 'SELECT name FROM people ORDER BY name; TABLE v0 LIMIT 0'),
    }),
  };
}

export async function withDatabases(server, app, postgresFlags = '') {
  await server.paas(`config:set ${app} A=1`);
  await server.paas(`addons:create ${app} mysql`);
  await server.paas(`addons:create ${app} postgres ${postgresFlags}`);
  return programsOf(server, app);
}

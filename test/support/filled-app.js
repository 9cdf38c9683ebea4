import { must, succeeded } from './shell.js';
import { fixture, probeApp } from './suite.js';

export const sql = (server, app, text, database = 'app') =>
  server.paas(`run ${app} psql -XqAt -v ON_ERROR_STOP=1 "\${DATABASE_URL%/*}/${database}"`, { input: text });

export const redis = (server, app, words) =>
  server.paas(`run ${app} redis-cli --no-auth-warning -u "$REDIS_URL" ${words}`);

export const POLICY = `CREATE ROLE tenant; CREATE ROLE "Odd ""one"""; CREATE TABLE t (id serial, owner text);
  INSERT INTO t (owner) VALUES ('tenant'), ('other');
  ALTER TABLE t ENABLE ROW LEVEL SECURITY; GRANT SELECT ON t TO tenant;
  CREATE POLICY p ON t TO tenant, "Odd ""one""" USING (owner = current_user);
  SELECT lo_from_bytea(4242, 'large'); CREATE ROLE reader; GRANT SELECT ON LARGE OBJECT 4242 TO reader;`;

export const AS_TENANT = 'SET ROLE tenant; SELECT owner FROM t;';

/** An app with something of every kind that the released version could store. */
export async function fillApp(server, name, files = {}) {
  const repo = await server.deploy(
    name,
    probeApp({
      'odd-files.sh': fixture('odd-files.sh'),
      'ledger.py': fixture('ledger.py'),
      ENV: 'PAAS_ADDONS=postgres,redis\n',
      ...files,
    }),
  );
  await succeeded(repo.git(['tag', '-a', '-m', 'First', 'v1']));
  await succeeded(repo.push('v1', 'main:side/branch'));
  await server.paas(`run ${name} here=$PWD; cd "$DATA_ROOT" && sh "$here/odd-files.sh" make`);
  // After a crash without it, a sequence would have jumped ahead.
  await sql(server, name, `${POLICY} CHECKPOINT;`);
  await redis(server, name, '-n 3 hset user name Zoë');
  await server.paas(`config:set ${name} --previews ONLY=previews`);
  await server.paas(`config:import ${name}`, {
    input: JSON.stringify({ NOTE: "two\nlines, $HOME and 'é'" }),
  });
  await server.paas(`ps:scale ${name} web=2`);
  return repo;
}

/** All that a user would miss, in a form that is the same on any server. */
export async function contentsOf(server, name) {
  const asked = {
    files: server.paas(`run ${name} here=$PWD; cd "$DATA_ROOT" && sh "$here/odd-files.sh" list`),
    refs: must(server.onNetwork(['git', 'ls-remote', `${server.target}:${name}`]), {
      env: server.gitEnvironment(),
    }),
    tenant: sql(server, name, `${AS_TENANT} RESET ROLE; SELECT last_value, lo_get(4242) FROM t_id_seq;`),
    redis: redis(server, name, '-n 3 hgetall user'),
    config: server.json(`config ${name}`),
    previewConfig: server.json(`config ${name} --previews`),
    scale: server.json(`ps:scale ${name}`),
  };
  const values = await Promise.all(Object.values(asked));
  return Object.fromEntries(Object.keys(asked).map((key, index) => [key, values[index]]));
}

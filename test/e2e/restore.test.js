import { beforeAll, expect, test } from 'vitest';
import { sql } from '../support/filled-app.js';
import { startLoad } from '../support/load.js';
import { must, succeeded, until } from '../support/shell.js';
import { expectFailure, probeApp, settledProcesses, tidied, useServer } from '../support/suite.js';

const server = useServer();
const FACTS = `cat version "$DATA_ROOT/note" uploads/note; psql -XAt "$COPIED_URL" -c 'TABLE notes'; echo "$STAGE $DATA_ROOT"`;
const facts = (app = 'app') => server.paas(`run ${app} ${FACTS}`);
const factsAt = (stage, app = 'app') =>
  `${`${stage}\n`.repeat(4)}${stage} ${server.root}/data/${app}/files\n`;
const write = (text) =>
  `echo ${text} >"$DATA_ROOT/note"; echo ${text} >uploads/note; psql -q "$COPIED_URL" -c "UPDATE notes SET t = '${text}'"`;
const backUp = async () => (await succeeded(server.ssh('backup app'))).bytes;
let repo, earlier, failing;

async function moveTo(stage) {
  await server.paas(`config:set app --no-restart STAGE=${stage}`);
  await repo.change({ version: `${stage}\n` });
  await server.paas(`run app ${write(stage)}`);
}

beforeAll(async () => {
  // A release that fails only in a restore, and only after it has written to all the data that it can reach.
  const release = `[ "$STAGE" != failing ] || [ ! -e "$DATA_ROOT/poison" ] || { ${write('spoilt')}; exit 1; }`;
  repo = await server.deploy(
    'app',
    probeApp({
      Procfile: `web: node probe.cjs\nrelease: ${release}\n`,
      ENV: 'PAAS_ADDONS=postgres\nPAAS_PERSIST=uploads,unused.db\nNGINX_STATIC_PATHS=/data:$DATA_ROOT,/uploads:uploads\n',
    }),
  );
  await sql(server, 'app', "CREATE TABLE notes AS SELECT 'none' AS t");
  await server.paas(
    `config:set app --no-restart COPIED_URL=${await server.paas('config:get app DATABASE_URL')}`,
  );
  await moveTo('failing');
  await server.paas('run app touch "$DATA_ROOT/poison"');
  failing = await backUp();
  await server.paas('config:set app --no-restart STAGE=earlier');
  await moveTo('earlier');
  earlier = await backUp();
  await moveTo('later');
});

test('a restore that fails leaves the old app serving its old data, and says so', async () => {
  const sets = () => server.sh(`ls -A '${server.root}/data/app/.restores' 2>/dev/null; true`);
  const before = await sets();
  const stopLoad = startLoad(server, 'app', { connections: 2 });
  await expectFailure(
    server.ssh('restore app --confirm app', { input: failing }),
    'the release command',
    'Nothing was changed: app stays as it was, with its data',
  );
  expect(await stopLoad()).toMatchObject({ badAnswers: 0, socketErrors: 0 });
  expect(await facts()).toBe(factsAt('later'));
  expect((await settledProcesses(server, 'app')).map(({ name }) => name)).toEqual(['web.1', 'postgres.1']);
  expect(await sets()).toBe(before);
});

test('a restore that waits for its archive can be cancelled', async () => {
  const restoring = server.ssh('restore app --confirm app', { input: null });
  restoring.child.stdin.write((await backUp()).subarray(0, 2000));
  const before = await facts();
  await until(async () => (await server.ssh('deploy:cancel app')).status === 0);
  await expectFailure(restoring, 'cancelled');
  expect(await facts()).toBe(before);
});

test('a restore drops no request, keeps what the archive does not hold, and can be undone for a week', async () => {
  const subject = '-subj /CN=own -addext subjectAltName=DNS:app.apps.test';
  const pem = await must(`openssl req -x509 -newkey rsa:2048 -nodes -keyout - ${subject}`.split(' '));
  await server.paas('certs:add app', { input: pem });
  await server.sh('paas nginx:trust app');
  await repo.commit({ ENV: '', Procfile: 'static: .\n' });
  await succeeded(repo.push('HEAD:refs/heads/preview/one', 'HEAD:refs/heads/newer'));
  await server.paas(`config:set sharer URL=${await server.paas('config:get app DATABASE_URL')}`);
  const lingering = server.ssh('run app echo waiting; sleep 300; echo late >"$DATA_ROOT/note"');
  await lingering.printed('waiting');

  const stopLoad = startLoad(server, 'app', { connections: 4 });
  const output = await server.paas('restore app --confirm app', { input: earlier });
  expect(await stopLoad()).toMatchObject({ badAnswers: 0, socketErrors: 0 });
  expect(output).toContain('restore app --from replaced --confirm app');
  expect(output).toMatch(/postgres has moved from port \d+ to \d+. Change that in URL of sharer/);
  expect((await lingering).status).not.toBe(0);

  expect(await facts()).toBe(factsAt('earlier'));
  for (const path of ['/', '/data/note', '/uploads/note'])
    expect(await server.text('app', path)).toBe('earlier\n');
  expect(JSON.parse(await server.text('app', '/env')).DATA_ROOT).toBe(`${server.root}/data/app/files`);
  expect(await server.json('certs app')).toMatchObject([{ source: 'custom' }]);
  expect(await server.text('app--one', '/version')).toBe('later\n');
  await server.sh(`test -e '${server.root}/nginx/apps/app.trusted'`);
  expect((await repo.git(['ls-remote', 'paas', 'newer'])).stdout).toContain(repo.head);
  expect(await server.paas('deploy app')).not.toContain('warning');

  // What was replaced comes back, after a power cut too, and goes after seven days.
  await tidied(server, 'app');
  await server.crashAndReturn();
  expect(await server.json('backups app')).toMatchObject([{ id: 'replaced' }]);
  await server.paas('restore app --from replaced --confirm app');
  expect(await facts()).toBe(factsAt('later'));

  const kept = () => server.sh(`cd '${server.root}/data/app/.restores' && find . -name note -exec cat {} +`);
  const staged = `'${server.root}/account/restoring-gone'`;
  const destroyed = `'${server.root}/apps/.destroyed-other'`;
  await server.sh(`mkdir ${staged} ${destroyed}`);
  await server.maintain();
  await server.sh(`test ! -e ${staged} && test ! -e ${destroyed}`);
  expect(await kept()).toBe('earlier\nearlier');
  const record = `'${server.root}/backups/app/replaced.json'`;
  await server.sh(
    `text=$(sed 's/"createdAt": "..../"createdAt": "2020/' ${record}) && echo "$text" >${record}`,
  );
  await server.maintain();
  expect(await kept()).toBe('');
  await expectFailure(
    server.ssh('restore app --from replaced --confirm app'),
    'has no data that a restore replaced',
  );
  expect(await facts()).toBe(factsAt('later'));
});

test("a copy under another name follows its own database, and a corrupt app's state is no obstacle", async () => {
  await server.paas('config:set copy A=1');
  await server.sh(`echo '{' >'${server.root}/apps/copy/app.json'`);
  expect(await server.paas('restore copy --confirm copy', { input: earlier })).toContain('app.json.corrupt');
  expect(await facts('copy')).toBe(factsAt('earlier', 'copy'));
  expect(await server.paas('doctor')).not.toContain('FAULT');
});

import { beforeAll, beforeEach, test } from 'vitest';
import { sql } from '../support/filled-app.js';
import { expectToSurviveCuts, useCuttableServer } from '../support/power-cuts.js';
import { succeeded } from '../support/shell.js';

const server = useCuttableServer();
const ssh = (command, input) => (on) => on.ssh(command, { input });
const write = (text) =>
  server.paas(`run app mkdir -p uploads && echo ${text} | tee "$DATA_ROOT/note" uploads/note`);
const SITE = { Procfile: 'static: .\n', version: 'one' };
let repo;

beforeAll(() => server.deploy('bystander', SITE));

// One test destroys the app.
beforeEach(async () => {
  if ((await server.json('apps')).some(({ name }) => name === 'app')) return;
  repo = await server.deploy('app', SITE);
  await write('earlier');
});

async function ensurePostgres() {
  if ((await server.json('addons app')).some(({ name }) => name === 'postgres')) return;
  await server.paas('addons:create app postgres');
  await sql(server, 'app', "CREATE TABLE notes AS SELECT 'earlier' AS t");
}

test('a power cut in making files last', () =>
  expectToSurviveCuts(server, ssh('config:set app PAAS_PERSIST=uploads')));

test('a power cut in addons:create, and in addons:destroy', async () => {
  await expectToSurviveCuts(server, ssh('addons:create app redis'), { inStages: true });
  await expectToSurviveCuts(server, ssh('addons:destroy app redis --confirm app'), { inStages: true });
});

test('a power cut in a restore, and in going back to what it replaced', async () => {
  await ensurePostgres();
  const archive = (await succeeded(server.ssh('backup app'))).bytes;
  await repo.change({ version: 'two' });
  await write('later');
  await sql(server, 'app', "UPDATE notes SET t = 'later'");
  await expectToSurviveCuts(server, ssh('restore app --confirm app', archive));
  await expectToSurviveCuts(server, ssh('restore app --from replaced --confirm app'));
});

test('a power cut in a restore under a new name', async () => {
  const archive = (await succeeded(server.ssh('backup bystander'))).bytes;
  await expectToSurviveCuts(server, ssh('restore copy --confirm copy', archive), { inStages: true });
});

test('a power cut in backups:create', () => expectToSurviveCuts(server, ssh('backups:create app')));

test('a power cut in addons:import, and in its undo', async () => {
  await ensurePostgres();
  const dump = "CREATE TABLE notes AS SELECT 'imported' AS t";
  await expectToSurviveCuts(server, ssh('addons:import app postgres', dump));
  await expectToSurviveCuts(server, ssh('addons:undo app postgres'));
});

test('a power cut in rename', async () => {
  await expectToSurviveCuts(server, ssh('rename app moved'));
  await server.paas('rename moved app');
});

test('a power cut in destroy', () =>
  expectToSurviveCuts(server, ssh('destroy app --purge --confirm app'), { inStages: true }));

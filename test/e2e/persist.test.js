import { expect, test } from 'vitest';
import { succeeded, until } from '../support/shell.js';
import { expectFailure, fixture, IN_FOLDER, probeApp, QUICK_WORKERS, useServer } from '../support/suite.js';

const server = useServer();
const status = async (app, path) => (await server.get(app, path)).status;

test('a push names the files that it leaves behind, and its remedy brings them back for good', async () => {
  const repo = await server.deploy(
    'app',
    probeApp({
      ...IN_FOLDER,
      Procfile: 'web: node probe.cjs\nstatic: public\nrelease: echo built >made\n',
      'public/a.css': '',
      'db/schema': '',
    }),
  );
  await server.paas(`run app mkdir -p public/uploads/2030 log tmp/cache lib/__pycache__ && echo first >public/uploads/2030/a.txt &&
    echo rows >db/app.sqlite3 && touch log/production.log tmp/cache/x lib/__pycache__/x.pyc debug.log`);
  const { output } = await repo.change({ version: 'two' });
  expect(output).toContain(
    'v1 wrote files in its folder that will not carry over: db/app.sqlite3, public/uploads/2030/a.txt ',
  );
  const [remedy] = /config:set .*\S/.exec(output);
  expect(remedy).toBe('config:set app PAAS_PERSIST=db/app.sqlite3,public/uploads');

  await server.paas('run app mkdir public/uploads && echo second >public/uploads/b.txt');
  await server.paas(remedy);
  const served = () =>
    Promise.all(['2030/a.txt', 'b.txt', 'none'].map((file) => server.text('app', `/uploads/${file}`)));
  expect(await served()).toEqual(['first\n', 'second\n', 'two']);
  expect((await repo.change({ 'db/schema': 'new' })).output).not.toContain('warning');
  expect(await served()).toEqual(['first\n', 'second\n', 'two']);
  expect(await server.paas('run app cat db/app.sqlite3 db/schema')).toBe('rows\nnew');

  await server.paas('rollback app v1');
  expect(await served()).toEqual(['first\n', 'second\n', 'one']);
  expect((await repo.change({})).output).toContain(
    'PAAS_PERSIST does not name db/app.sqlite3, public/uploads any more',
  );
});

test("they start with the repo's files, which later commits add to and never overwrite", async () => {
  const repo = await server.deploy('site', {
    Procfile: 'static: /:public,/media:storage/media\npreflight: rm -f public/up/later\n',
    ENV: 'PAAS_PERSIST=storage/, ./public/up storage/media,public/.private,public/staff/files,public/data.json\nNGINX_INCLUDE_FILE=nginx.conf\n',
    'nginx.conf':
      'root storage;\nlocation /kept/ { expires 1d; }\nlocation /staff/ { deny all; }\nlocation ~ \\.secret$ { deny all; }\n',
    'storage/media/seed': 'seed',
    'storage/kept/gone': 'gone',
    'public/index.html': 'home',
  });
  expect(await server.text('site', '/media/seed')).toBe('seed');
  await server.paas(`run site echo mine | tee storage/media/seed storage/kept/a public/up/later public/up/a.secret public/.private/key public/staff/files/a public/data.json &&
    rm storage/kept/gone && ln -s /etc/hostname public/up/link`);
  const { output } = await repo.change({ 'storage/media/seed': 'changed', 'storage/media/added': 'added' });
  expect(output).toContain("the commit's change to storage/media/seed is not applied");
  for (const path of ['/media/seed', '/kept/a', '/up/later', '/data.json'])
    expect(await server.text('site', path)).toBe('mine\n');
  expect(await server.text('site', '/media/added')).toBe('added');
  for (const path of ['/kept/gone', '/.private/key', '/staff/files/a', '/up/link', '/up/a.secret'])
    expect(await status('site', path), path).toBeGreaterThan(400);
  for (const bad of ['/var/data', '../x', '.', '*.db', 'node_modules/x'])
    await expectFailure(server.ssh(`config:set site PAAS_PERSIST=${bad}`), 'PAAS_PERSIST must be');
});

test('what a build adds is copied in as what a commit adds, and nothing of the app is overwritten', async () => {
  const build = `mkdir -p public/assets/$(cat version) public/assets/taken && cd public/assets &&
    for file in $(cat ../../version)/app.js taken/$(cat ../../version) plain.js; do cp ../../version $file; done &&
    touch marker app.db && { [ $(cat ../../version) = one ] || touch app.db-wal; } && echo $RANDOM$RANDOM >id && touch "id-$(cat id)"`;
  const Procfile = `static: public\npreflight: ${build.replaceAll('\n', '')}\n`;
  const repo = await server.deploy('built', { Procfile, version: 'zero', 'public/index.html': '' });
  const served = (...versions) =>
    Promise.all(versions.map((one) => server.text('built', `/assets/${one}/app.js`)));
  await repo.change({ version: 'one' });
  await server.paas('config:set built PAAS_PERSIST=public/assets');
  await repo.change({});
  await server.paas('run built cd public/assets && rm -r marker taken && echo mine >taken');

  const { output } = await repo.change({ version: 'two' });
  expect(await served('one', 'two')).toEqual(['one', 'two']);
  expect(/the build's change to (.*) is not applied/.exec(output)[1].split(', ').sort()).toEqual(
    ['id', 'plain.js', 'taken/two'].map((name) => `public/assets/${name}`),
  );
  expect(await server.paas('run built cd public/assets && cat plain.js taken && ls | grep -v ^id')).toBe(
    'onemine\napp.db\none\nplain.js\ntaken\ntwo\n',
  );

  await server.paas('rollback built v1');
  expect(await served('zero')).toEqual(['zero']);

  // Each build has a file of its own, as those of Next.js have.
  const ids = async (app) => Number(await server.paas(`run ${app} ls public/assets | grep -c ^id-`));
  await server.paas('restore rebuilt', { input: (await succeeded(server.ssh('backup built'))).bytes });
  expect(await ids('rebuilt')).toBe((await ids('built')) + 1);
});

test('databases that are being written become lasting without a fault, even if that push fails', async () => {
  const Procfile = 'one: python3 ledger.py ledger.db wal\ntwo: python3 ledger.py var/ledger.db delete\n';
  const repo = await server.deploy('busy', {
    Procfile,
    ENV: QUICK_WORKERS,
    'ledger.py': fixture('ledger.py'),
    'var/.keep': '',
  });
  await until(async () => (await server.paas('logs busy --no-follow')).match(/writing/g)?.length === 2);
  const check = 'for db in ledger.db var/ledger.db; do python3 ledger.py $db check; done';
  await expectFailure(
    repo.tryChange({
      ENV: `${QUICK_WORKERS}PAAS_PERSIST=ledger.db,var\n`,
      Procfile: `${Procfile}release: ${check}; false\n`,
    }),
    /(ok 5000 0\s+(remote: )?){2}/,
  );
  expect(await server.json('ps busy')).toMatchObject([{ restarts: 0 }, { restarts: 0 }]);
  await repo.change({ Procfile: 'idle: sleep 1000\n' });
  expect(await server.paas(`run busy ${check}`)).toBe('ok 5000 0\nok 5000 0\n');

  await server.paas('run busy cp ledger.db new && echo mark >>new && mv new ledger.db');
  expect((await repo.change({})).output).toContain('the app has replaced ledger.db instead of writing in it');
  expect(await server.paas('run busy tail -c 5 ledger.db')).toBe('mark\n');
});

import { beforeAll, expect, test } from 'vitest';
import { OFFLINE_NPM, OFFLINE_PIP } from '../support/packages.js';
import { expectFailure, useServer } from '../support/suite.js';

const server = useServer();
const json = JSON.stringify;

const CARRIED = [
  '.next/cache/turbopack/a',
  '.next/cache/.tsbuildinfo',
  'node_modules/.cache/babel loader/$a',
  'node_modules/.vite/deps/a',
  'packages/ui/node_modules/.cache/a',
];
const LEFT = [
  '.next/cache/fetch-cache/a',
  'node_modules/.cache/turbo/a',
  'node_modules/.cache/tsc/app.tsbuildinfo',
  '.next/cache/committed',
];

// Adds its version to each file, and publishes them.
const BUILD = `const fs = require('fs'), version = fs.readFileSync('version', 'utf8'), seen = {};
for (const path of ${json([...CARRIED, ...LEFT])}) {
  fs.mkdirSync(require('path').dirname(path), { recursive: true });
  fs.appendFileSync(path, version);
  seen[path] = fs.readFileSync(path, 'utf8');
}
if (version === 'big') fs.writeFileSync('.next/cache/bulk', Buffer.alloc(30e6, 1));
fs.writeFileSync('public/seen', JSON.stringify(seen));
process.exit(Number(version === 'bad'));`;

let repo;
const expectSeen = async (carried, own) =>
  expect(JSON.parse(await server.text('site', '/seen'))).toEqual(
    Object.fromEntries([...CARRIED.map((path) => [path, carried + own]), ...LEFT.map((path) => [path, own])]),
  );
const expectPush = async (version, carried, files = {}) => {
  await repo.change({ version, ...files });
  await expectSeen(carried, version);
};

beforeAll(async () => {
  repo = await server.deploy('site', {
    ENV: OFFLINE_NPM,
    Procfile: 'static: public\n',
    'package.json': json({ workspaces: ['packages/*'], scripts: { build: 'node build.js' } }),
    'packages/ui/package.json': json({ name: 'ui' }),
    'build.js': BUILD,
    'public/a': '',
    '.next/cache/committed': '',
    version: '1',
  });
});

test("a build has the tools' caches of the last one, and the release before keeps its own", async () => {
  const first = JSON.parse(await server.text('site', '/seen'))[CARRIED[0]];
  await server.paas(`run site sh -c 'echo at run time >>${CARRIED[0]}'`);
  await expectPush('2', first);
  await server.paas('rollback site');
  expect(await server.paas(`run site cat ${CARRIED[0]}`)).toBe(`${first}at run time\n`);
  await expectPush('3', `${first}2`);
});

test('it starts without them after a change that a tool could miss, and with --no-cache', async () => {
  await expectPush('4', '', { '.browserslistrc': 'ie 11' });
  await server.paas('config:set site API_URL=elsewhere');
  await expectPush('5', '');
  await server.paas('deploy site --no-cache');
  await expectSeen('', '5');
  await expectPush('6', '5');
});

test('a build that fails passes none on, and nor does one in which they have grown too large', async () => {
  await expectFailure(repo.tryChange({ version: 'bad' }), 'the next build starts without them');
  await expectPush('7', '');
  await expectPush('big', '7');
  await expectPush('8', '');
});

test("Python's bytecode is made by the build, once for each version of a file", async () => {
  const python = await server.deploy('python', {
    ENV: OFFLINE_PIP,
    Procfile: 'static: public\n',
    'public/a': '',
    'requirements.txt': '',
    'lib/large.py': `${'# padding\n'.repeat(12_000)}def where(): return where.__code__.co_filename\n`,
    'lib/word.py': 'word = "one"\n',
    'template.py': '{{ not python }} {%',
    'shutil.py': 'raise SystemExit',
  });
  const stored = async () =>
    (await server.paas(`run python sh -c 'cd && stat -c %n%y ../dependencies/bytecode-*/*'`))
      .trim()
      .split('\n');
  const before = await stored();
  await python.change({ 'lib/word.py': 'word = "two"\n' });
  const after = await stored();
  expect([before.length, after.length, after.filter((file) => before.includes(file)).length]).toEqual([
    3, 3, 2,
  ]);

  const program = 'from lib import large, word; print(word.word, large.where() == large.__file__)';
  const output = await server.paas(`run python sh -c 'python -Bv -c "${program}" 2>&1'`);
  expect(output).toMatch(/large\.cpython-\d+\.pyc matches/);
  expect(output).toContain('two True');
});

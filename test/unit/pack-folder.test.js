import { mkdirSync, readdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { shellCall } from '../../src/deploy/as-app/app-user.ts';
import { folderPart } from '../../src/extras/backup/archive/folder-part.ts';
import sets from '../../src/extras/backup/restore/restore.sh?raw';
import { must, PROJECT, run, scratch, succeeded } from '../support/shell.js';

const [LEDGER, ODD_FILES] = ['ledger.py', 'odd-files.sh'].map((name) => join(PROJECT, 'test/fixtures', name));

function folders() {
  const top = scratch('pack');
  onTestFinished(() => run(['sh', '-c', 'chmod -R u+w "$0"; rm -rf "$0"', top]));
  mkdirSync(join(top, 'files'));
  return { top, folder: join(top, 'files') };
}

/** A PATH that has all the usual programs but those that match. */
function pathWithout(top, pattern) {
  mkdirSync(join(top, 'bin'));
  for (const name of readdirSync('/usr/bin').filter((one) => !pattern.test(one)))
    symlinkSync(join('/usr/bin', name), join(top, 'bin', name));
  return join(top, 'bin');
}

const pack = ({ top, folder }, PATH = '/usr/bin', keepFree = 0) =>
  run(folderPart('data.tar', { folder, scratch: top, keepFree }).argv, { env: { PATH } });

async function unpacked({ top }, { bytes }) {
  const copy = join(top, `copy-${readdirSync(top).length}`);
  await must(shellCall(sets, 'unpack_folder', copy, '--no-same-owner'), { input: bytes });
  return copy;
}

async function startWriting(file, journal) {
  const writer = run(['/usr/bin/python3', LEDGER, file, journal]);
  onTestFinished(() => writer.child.kill());
  await writer.printed('writing');
  return writer.child;
}

test('a folder comes back as it was, and its idle databases byte for byte', async () => {
  const place = folders();
  await must(['sh', ODD_FILES, 'make'], { cwd: place.folder });
  const packed = await succeeded(pack(place, pathWithout(place.top, /^(sqlite|python)/)));
  expect(packed.stderr).toBe('');
  const list = (cwd) => must(['sh', ODD_FILES, 'list'], { cwd });
  expect(await list(await unpacked(place, packed))).toBe(await list(place.folder));
});

test.each([
  ['delete', 'python', 'ledger.db'],
  ['delete', 'sqlite', "ledger '[x]*?.db"],
  ['persist', 'sqlite', 'ledger'],
  ['wal', 'python', 'ledger\n%20?mode=ro'],
  ['wal', 'sqlite', 'ledger.db'],
])(
  'under writes, a database with the journal %s is whole in every copy, without %s',
  async (journal, lacking, name) => {
    const place = folders();
    const writer = await startWriting(join(place.folder, name), journal);
    const PATH = pathWithout(place.top, new RegExp(`^${lacking}`));
    for (let round = 0; round < 4; round++) {
      const packed = await succeeded(pack(place, PATH));
      expect(packed.stderr).toBe('');
      const copy = await unpacked(place, packed);
      expect(readdirSync(copy)).toEqual([name]);
      expect(await must(['/usr/bin/python3', LEDGER, join(copy, name), 'check'])).toBe('ok 5000 0\n');
    }
    expect(writer.exitCode).toBe(null);
    expect(readdirSync(place.top).filter((entry) => entry.startsWith('.copying'))).toEqual([]);
  },
);

test('a database in use that cannot be copied fails the backup, with the reason', async () => {
  const place = folders();
  await startWriting(join(place.folder, 'ledger.db'), 'wal');
  expect(await pack(place, pathWithout(place.top, /^(sqlite|python)/))).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/ledger.db is in use.*apt-get install sqlite3/),
  });
  expect(await pack(place, undefined, 2 ** 50)).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('too full'),
  });
});

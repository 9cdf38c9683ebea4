import { closeSync, openSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { Readable, Writable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import fc from 'fast-check';
import { pack } from 'tar-stream';
import { afterAll, expect, test } from 'vitest';
import { readArchive } from '../../src/extras/backup/archive/read.ts';
import { StagedParts } from '../../src/extras/backup/archive/staged-parts.ts';
import { writeArchive, writeArchiveFile } from '../../src/extras/backup/archive/write.ts';
import { PaasError } from '../../src/lib/errors.ts';
import { SEED } from '../support/properties.js';
import { scratch } from '../support/shell.js';

const MANIFEST = {
  app: 'a',
  createdAt: '',
  commit: null,
  branch: null,
  refs: {},
  shallow: [],
  config: { A: '1' },
  previewConfig: {},
  addons: [],
  scale: {},
  users: {},
  stopped: false,
};
const folders = [];
afterAll(() => folders.forEach((folder) => rmSync(folder, { recursive: true })));

function tarOf(entries) {
  const tar = pack();
  for (const entry of entries) tar.entry(entry, entry.type ? undefined : 'content');
  tar.finalize();
  return buffer(tar);
}

async function archiveWith(entries, manifest = MANIFEST) {
  const chunks = [];
  const output = new Writable({ write: (chunk, _, done) => (chunks.push(chunk), done()) });
  await writeArchive(
    output,
    manifest,
    [{ name: 'data.tar', argv: ['cat'], input: await tarOf(entries) }],
    () => {},
  );
  return Buffer.concat(chunks);
}

async function read(bytes, signal = new AbortController().signal, onBytes = () => {}) {
  folders.push(scratch('archive'));
  const parts = new StagedParts(folders.at(-1));
  const manifest = await readArchive(Readable.from([bytes]), parts, onBytes, signal);
  return { manifest, data: await buffer(parts.read('data.tar')) };
}

test.each([
  [[{ name: '../x' }]],
  [[{ name: '/etc/x' }]],
  [[{ name: 'a/../../x' }]],
  [[{ name: './out', type: 'symlink', linkname: '/etc' }, { name: 'out//x' }]],
  [[{ name: 'out/', type: 'symlink', linkname: '/etc' }, { name: 'out/x' }]],
  [
    [
      { name: 'a', type: 'symlink', linkname: '/etc' },
      { name: 'b', type: 'link', linkname: 'a' },
      { name: 'b/x' },
    ],
  ],
  [[{ name: 'hard', type: 'link', linkname: '../../x' }]],
  [[{ name: 'disk', type: 'block-device' }]],
])('data with %j is refused, though its checksums are right', async (entries) => {
  await expect(read(await archiveWith(entries))).rejects.toThrow("would leave the app's folder");
});

test('a foreign tar, a later format and a bad manifest are refused', async () => {
  await expect(read(await tarOf([{ name: '../manifest.json' }]))).rejects.toThrow('a paas backup never does');
  await expect(read(await archiveWith([], { ...MANIFEST, format: 4 }))).rejects.toThrow('from a newer paas');
  await expect(read(await archiveWith([], { ...MANIFEST, config: { 'A;id': '' } }))).rejects.toThrow(
    'manifest is corrupt',
  );
});

test('whatever byte is changed or cut, the archive is refused or gives the same content', async () => {
  const archive = await archiveWith([{ name: './a' }]);
  const original = await read(archive);
  expect(original.manifest).toEqual(MANIFEST);
  const damage = fc.asyncProperty(fc.nat(archive.length - 1), fc.boolean(), async (at, cut) => {
    const bytes = Buffer.from(cut ? archive.subarray(0, at) : archive);
    if (!cut) bytes[at] ^= 1;
    const result = await read(bytes).catch((error) => error);
    if (!(result instanceof PaasError)) expect(result).toEqual(original);
  });
  await fc.assert(damage, { seed: SEED, numRuns: 300 });
});

test('an archive that is stored in a file has each part in one piece, and reads the same', async () => {
  const tar = pack();
  tar.entry({ name: './large' }, Buffer.alloc(5_000_001, 'abc'));
  tar.finalize();
  const input = await buffer(tar);
  folders.push(scratch('archive'));
  const file = join(folders.at(-1), 'stored.tar');
  const fd = openSync(file, 'w');
  const parts = [
    { name: 'data.tar', argv: ['cat'], input },
    { name: 'persisted.tar', argv: ['true'] },
  ];
  await writeArchiveFile(fd, MANIFEST, parts, () => {});
  closeSync(fd);
  expect(readFileSync(file).includes(input)).toBe(true);
  const { manifest, data } = await read(readFileSync(file));
  expect([manifest, data.equals(input)]).toEqual([MANIFEST, true]);
});

test('a cancel ends the reading while nothing arrives, and the check of the paths', async () => {
  const [early, late, reason] = [new AbortController(), new AbortController(), new PaasError('cancelled')];
  const waiting = readArchive(new Readable({ read() {} }), new StagedParts(''), () => {}, early.signal);
  setTimeout(() => early.abort(reason), 50);
  await expect(waiting).rejects.toBe(reason);

  const archive = await archiveWith(Array.from({ length: 2000 }, (_, n) => ({ name: `./${n}` })));
  // Only the check waits for the disk, so this comes in the middle of it.
  const checking = read(archive, late.signal, () => setImmediate(() => late.abort(reason)));
  await expect(checking).rejects.toBe(reason);
});

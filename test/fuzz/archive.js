import { createHash } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { pack } from 'tar-stream';
import { readArchive } from '../../src/extras/backup/archive/read.ts';
import { StagedParts } from '../../src/extras/backup/archive/staged-parts.ts';

const MANIFEST = JSON.stringify(
  {
    ...{ format: 3, app: 'a', createdAt: '2030-01-01T00:00:00Z', commit: 'a'.repeat(40), branch: 'main' },
    ...{ refs: { 'refs/heads/main': 'a'.repeat(40) }, shallow: [], config: { A: '1' }, previewConfig: {} },
    ...{ addons: ['redis'], scale: { web: 1 }, users: {}, stopped: false, persisted: ['up/loads'] },
    containers: { kind: 'image', reference: 'example.com/a:1', pulled: {} },
  },
  null,
  2,
);

export async function tarOf(entries) {
  const tar = pack();
  for (const { content = '', ...header } of entries)
    tar.entry({ mtime: new Date(0), ...header }, header.type ? undefined : content);
  tar.finalize();
  const chunks = [];
  for await (const chunk of tar) chunks.push(chunk);
  return Buffer.concat(chunks);
}

export function archiveOf(data, manifest = MANIFEST) {
  const entries = [
    { name: 'manifest.json', content: manifest },
    { name: 'data.tar/0000001', content: data },
  ];
  const sums = entries.map(
    ({ name, content }) => `${createHash('sha256').update(content).digest('hex')}  ${name}\n`,
  );
  return tarOf([...entries, { name: 'SHA256SUMS', content: sums.join('') }]);
}

const data = tarOf([
  { name: './a', type: 'directory' },
  { name: './a/file', content: 'content', pax: { 'SCHILY.xattr.user.a': 'b' } },
  { name: `./${'long/'.repeat(60)}é`, pax: { 'GNU.sparse.name': './sparse' } },
  { name: './out', type: 'symlink', linkname: '/etc' },
  { name: './hard', type: 'link', linkname: './a/file' },
]);

const LISTING = 'file ./a/file\nsymlink ./out /etc\nlink hard a/file\ndirectory ./a/\nfile outer/file\n';

const entriesIn = (listing) =>
  Array.from(
    listing.matchAll(/^(file|symlink|link|directory) (\S+) ?(\S*)/gm),
    ([, type, path, linkpath]) => ({
      ...{ name: 'a', linkname: 'a', pax: { path, linkpath } },
      ...(type !== 'file' && { type }),
    }),
  );

/** An input is a whole archive, a manifest, or a folder's tar or listing. The checksums around those are made right. */
export const samples = Promise.all([data.then(archiveOf), MANIFEST, data, LISTING]);

export const words = [
  '../',
  'a/',
  './',
  'out/',
  '/',
  '\0',
  '9 path=a\n',
  '11 size=-1\n',
  '[',
  '{"a":',
  '"',
  'g',
  'L',
];

/** Each line of a listing becomes 1.5 kB of tar, which this file holds several times over. */
export const caps = { bytes: 400_000 };

/** Else a header's checksum would stop nearly every mutation. */
export function withRightHeaders(tar) {
  for (let at = 0; at + 512 <= tar.length; at += 512) {
    const header = tar.subarray(at, at + 512);
    if (header.toString('latin1', 257, 262) !== 'ustar') continue;
    const sum = header.fill(' ', 148, 156).reduce((all, byte) => all + byte);
    header.write(sum.toString(8).padStart(6, '0'), 148);
  }
  return tar;
}

async function archiveFor(bytes) {
  const text = bytes.toString('latin1');
  if (text.startsWith('{')) return archiveOf(await data, bytes);
  if (text.startsWith('file ')) return archiveOf(await tarOf(entriesIn(text)));
  const tar = withRightHeaders(Buffer.from(bytes));
  return text.startsWith('manifest') ? tar : archiveOf(tar);
}

export async function parse(bytes) {
  const archive = await archiveFor(bytes);
  const folder = mkdtempSync(join(tmpdir(), 'paas-fuzz-'));
  try {
    await readArchive(
      Readable.from([archive]),
      new StagedParts(folder),
      () => {},
      new AbortController().signal,
    );
  } finally {
    rmSync(folder, { recursive: true });
  }
}

// Makes the folder a conda channel that has each given spec with all that it needs, for tests to serve.
// usage: conda-channel.mjs FOLDER SPEC...
import { execFileSync } from 'node:child_process';
import {
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';

const [folder, ...specs] = process.argv.slice(2);
rmSync(folder, { recursive: true, force: true });
mkdirSync(folder, { recursive: true });
const root = mkdtempSync(join(folder, '.root-'));
for (const spec of specs) {
  const where = [
    '--root-prefix',
    root,
    '--name',
    'unused',
    '--override-channels',
    '--channel',
    'conda-forge',
  ];
  execFileSync('micromamba', ['create', '--yes', '--quiet', '--download-only', ...where, ...spec.split(' ')]);
}

const indexes = { noarch: {} };
const downloads = readdirSync(join(root, 'pkgs'), { recursive: true }).filter(
  (path) => /^([^/]+\/){0,4}[^/]+\.(conda|tar\.bz2)$/.test(path) && !/\/(lib|share|info)\//.test(path),
);
for (const path of downloads) {
  const file = join(root, 'pkgs', path);
  const unpacked = file.replace(/\.(conda|tar\.bz2)$/, '');
  const described = join(unpacked, 'info/repodata_record.json');
  const { fn, ...fetched } = JSON.parse(readFileSync(described, 'utf8'));
  const record = { ...fetched, url: undefined, channel: undefined };
  mkdirSync(join(folder, record.subdir), { recursive: true });
  // Its makers release this very file.
  if (record.name === 'micromamba') renameSync(join(unpacked, 'bin/micromamba'), join(folder, 'micromamba'));
  renameSync(file, join(folder, record.subdir, fn));
  ((indexes[record.subdir] ??= {})[fn.endsWith('.conda') ? 'packages.conda' : 'packages'] ??= {})[fn] =
    record;
}
for (const [subdir, index] of Object.entries(indexes)) {
  mkdirSync(join(folder, subdir), { recursive: true });
  writeFileSync(join(folder, subdir, 'repodata.json'), JSON.stringify({ info: { subdir }, ...index }));
}
rmSync(root, { recursive: true });
writeFileSync(join(folder, 'complete'), specs.join(','));

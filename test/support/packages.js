import { cpSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { must, PROJECT, scratch } from './shell.js';

/** An npm package with one module, as a tarball. */
export async function npmTarball(name, source, manifest = {}) {
  const folder = scratch('package');
  mkdirSync(join(folder, 'package'));
  writeFileSync(
    join(folder, 'package/package.json'),
    JSON.stringify({ name, version: '1.0.0', ...manifest }),
  );
  writeFileSync(join(folder, 'package/index.js'), source);
  await must(['tar', '-czf', 'package.tgz', 'package'], { cwd: folder });
  return readFileSync(join(folder, 'package.tgz'));
}

/** A Python package with one module, as the files of a repo that keeps its wheels in wheels/. */
export async function wheel(name, source, addFiles = 'true') {
  const folder = scratch('wheel');
  const info = `${name}-1.0.dist-info`;
  mkdirSync(join(folder, info));
  writeFileSync(join(folder, `${name}.py`), source);
  writeFileSync(join(folder, info, 'METADATA'), `Metadata-Version: 2.1\nName: ${name}\nVersion: 1.0\n`);
  writeFileSync(
    join(folder, info, 'WHEEL'),
    'Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n',
  );
  writeFileSync(join(folder, info, 'RECORD'), '');
  await must(['sh', '-c', `${addFiles}; python3 -m zipfile -c wheel.zip *`], { cwd: folder });
  return { [`wheels/${name}-1.0-py3-none-any.whl`]: readFileSync(join(folder, 'wheel.zip')) };
}

export const OFFLINE_PIP = 'PIP_NO_INDEX=1\nPIP_FIND_LINKS=wheels\n';
export const OFFLINE_NPM = 'npm_config_offline=true\n';

/** An example app whose npm packages are in its repo, as a cache that npm uses offline. */
export async function offlineExample(server, name, example) {
  const repo = await server.repo(name, join(PROJECT, 'examples', example));
  cpSync(exampleCache(example), join(repo.folder, 'packages/_cacache'), { recursive: true });
  await repo.commit({ '.npmrc': 'cache=packages\noffline=true\n' });
  return repo;
}

export const exampleCache = (example) => join(PROJECT, `node_modules/.cache/example-${example}/npm/_cacache`);

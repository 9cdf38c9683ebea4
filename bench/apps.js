import { readFileSync } from 'node:fs';
import { offlineExample, OFFLINE_PIP, wheel } from '../test/support/packages.js';
import { must, scratch } from '../test/support/shell.js';

const FILES = 10_000;

export const NODE_COMMAND = 'node server.js';

export const smallApp = (files = {}) => ({
  Procfile: `web: ${NODE_COMMAND}\n`,
  'package.json': '{}',
  version: '0',
  'server.js': `const version = require('fs').readFileSync('version');
require('http').createServer((request, response) => request.resume().on('end', () => response.end(version))).listen(process.env.PORT, '127.0.0.1');`,
  ...files,
});

/** Shell that writes 10,000 small files, ten to a folder, as packages have them. */
const manyFiles = (folder, suffix) =>
  `for d in $(seq ${FILES / 10}); do mkdir -p ${folder}/d$d; for f in $(seq 10); do echo "$d$f" >${folder}/d$d/f$f.${suffix}; done; done`;

export async function expressApp(host, name) {
  const folder = scratch('bulk');
  await must(
    [
      'sh',
      '-c',
      `${manyFiles('package', 'js')}; echo '{"name":"bulk","version":"1.0.0"}' >package/package.json; tar -czf bulk.tgz package`,
    ],
    { cwd: folder },
  );
  const repo = await offlineExample(host, name, 'node');
  await repo.commit({
    Procfile: `web: ${NODE_COMMAND}\n`,
    version: '0',
    'bulk.tgz': readFileSync(`${folder}/bulk.tgz`),
    'server.js': `import { readFileSync } from 'node:fs';
import express from 'express';
express().get('/', (_, response) => response.send(readFileSync('version'))).listen(process.env.PORT, '127.0.0.1');`,
  });
  await must(['npm', 'install', '--package-lock-only', './bulk.tgz'], { cwd: repo.folder });
  await repo.commit();
  return repo;
}

export async function pythonApp(host, name) {
  return host.repo(name, {
    ENV: OFFLINE_PIP,
    Procfile: 'wsgi: app:app\n',
    version: '0',
    'requirements.txt': 'bulk\n',
    'app.py':
      'def app(environ, respond):\n    respond("200 OK", [])\n    return [open("version", "rb").read()]\n',
    ...(await wheel('bulk', '', manyFiles('bulk_data', 'txt'))),
  });
}

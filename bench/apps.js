import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { offlineExample, OFFLINE_PIP, wheel } from '../test/support/packages.js';
import { must, PROJECT, scratch } from '../test/support/shell.js';
import { timed } from './measure.js';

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

export const nextRoute = (version) => ({
  'app/route.js': `export const GET = () => new Response('${version}');\n`,
});

/** As its generator makes it, with the page moved aside for a route that tells the version. */
export async function nextApp(host, name) {
  const made = join(PROJECT, 'node_modules/.cache/frameworks');
  await must([join(PROJECT, 'scripts/scaffold'), 'next']);
  await must(['cp', '-r', join(made, 'npm'), join(host.machine.disk, 'srv/npm')]);
  await host.sh('chmod -R a+rwX /srv/npm');
  await host.paas(
    `config:set ${name} NODE_VERSION=24 npm_config_offline=true npm_config_cache=/srv/npm npm_config_logs_max=0 NEXT_TELEMETRY_DISABLED=1`,
  );
  const repo = await host.repo(name, join(made, 'apps/next'));
  await must(['sh', '-c', 'mkdir app/home && mv app/page.* app/home'], { cwd: repo.folder });
  await repo.commit(nextRoute('0'));
  return repo;
}

/** Copies the live build, and returns a sampler that makes the same change there and builds in place. */
export async function nextByHand(host, name, path) {
  await host.sh(`cp -a /var/lib/paas/apps/${name}/routes/*/current/build/app/ /srv/by-hand`);
  let version = 0;
  return async () => {
    const [[file, input]] = Object.entries(nextRoute(String(++version)));
    await host.sh(`cat >/srv/by-hand/${file}`, { input });
    return timed(() =>
      host.sh(`cd /srv/by-hand && PATH=${path} NEXT_TELEMETRY_DISABLED=1 node_modules/.bin/next build`),
    );
  };
}

import { createHash } from 'node:crypto';
import { cpSync, existsSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { must, PROJECT, run, scratch } from './shell.js';

const channelFolder = (name) => join(PROJECT, 'node_modules/.cache', name);

/** For `describe.skipIf`. */
export function lacksChannel(name) {
  if (existsSync(join(channelFolder(name), 'complete'))) return false;
  if (process.env.CI) throw new Error('These tests need micromamba, and with CI=true none may be skipped.');
  console.error('\n!!! SKIPPED: the tests of toolchains, whose packages are fetched with micromamba.\n');
  return true;
}

/** Adds a package of the test's own. */
async function addPackage(noarch, index, name, files) {
  const folder = scratch('conda');
  const record = { name, version: '1.0', build: '0', build_number: 0, depends: [], subdir: 'noarch' };
  const info = { 'info/index.json': JSON.stringify(record), 'info/files': Object.keys(files).join('\n') };
  for (const [path, text] of Object.entries({ ...files, ...info })) {
    mkdirSync(dirname(join(folder, path)), { recursive: true });
    writeFileSync(join(folder, path), text, { mode: 0o755 });
  }
  const file = `${name}-1.0-0.tar.bz2`;
  await must(['python3', '-m', 'tarfile', '--create', join(noarch, file), 'info', 'bin'], { cwd: folder });
  const bytes = readFileSync(join(noarch, file));
  const sha256 = createHash('sha256').update(bytes).digest('hex');
  (index.packages ??= {})[file] = { ...record, sha256, size: bytes.length };
}

/**
 * Plays conda-forge, with what scripts/bootstrap has fetched and the packages in `own`, on the server's loopback.
 * It also plays micromamba's release: /release has the real program, and /forged another file.
 */
export async function serveChannel(server, name, own = {}) {
  const folder = scratch('channel');
  symlinkSync(join(channelFolder(name), 'linux-64'), join(folder, 'linux-64'));
  const noarch = join(folder, 'noarch');
  cpSync(join(channelFolder(name), 'noarch'), noarch, { recursive: true });
  const index = JSON.parse(readFileSync(join(noarch, 'repodata.json'), 'utf8'));
  for (const [title, files] of Object.entries(own)) await addPackage(noarch, index, title, files);
  writeFileSync(join(noarch, 'repodata.json'), JSON.stringify(index));
  for (const release of ['release', 'forged']) mkdirSync(join(folder, release));
  symlinkSync(join(channelFolder(name), 'micromamba'), join(folder, 'release/micromamba-linux-64'));
  writeFileSync(join(folder, 'forged/micromamba-linux-64'), '#!/bin/sh\necho 2.9.0\n');

  const port = server.ports.spare ?? 4874;
  const argv = server.onNetwork([
    'python3',
    '-um',
    'http.server',
    '-b',
    '127.0.0.1',
    '-d',
    folder,
    String(port),
  ]);
  const channel = {
    url: `http://127.0.0.1:${port}`,
    requests: [],
    async start() {
      channel.running = run(argv);
      channel.running.child.stderr.on('data', (log) =>
        channel.requests.push(...(String(log).match(/(?<=GET )\S+/g) ?? [])),
      );
      await channel.running.printed('Serving');
    },
    async stop() {
      channel.running.child.kill();
      await channel.running;
    },
  };
  await channel.start();
  return channel;
}

export const toolchainFlags = ({ url }) => [
  '--toolchains',
  '--conda-channel',
  url,
  '--micromamba-url',
  `${url}/release`,
];

/** A plain test host cannot install them, so `setup` must think that it has. `npm run test:runtimes` has real ones. */
export const withoutCompilers = (server) =>
  server.sh('for tool in g++ make pkg-config; do ln -s /bin/false /usr/local/bin/$tool; done');

export const denoApp = (version, files = {}) => ({
  '.tool-versions': `deno ${version}\n`,
  'main.ts': `const port = Number(Deno.env.get('PORT'));\nDeno.serve({ port }, () => new Response(Deno.version.deno));\n`,
  ...files,
});

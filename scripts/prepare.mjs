// Builds the package for npm. `npm install --global GIT-URL` needs help: npm prepares its temporary
// clone with the --global flag still set, so it installs no dependencies there, and instead puts a
// link to that clone where the package is about to be unpacked.
import { execFileSync } from 'node:child_process';
import { existsSync, lstatSync, mkdirSync, realpathSync, unlinkSync } from 'node:fs';
import { join } from 'node:path';

// Before the first line that an older Node would stumble over.
if (process.versions.node.localeCompare('20.19', 'en', { numeric: true }) < 0) {
  console.error(
    `paas needs Node 20.19 or later, and this is ${process.versions.node}. docs/install.md shows how to get one.`,
  );
  process.exit(1);
}

const project = realpathSync(join(import.meta.dirname, '..'));

if (!existsSync(join(project, 'node_modules/esbuild'))) {
  const local = ['--global=false', '--location=project', '--prefix', project];
  execFileSync('npm', ['ci', ...local, '--include=dev', '--ignore-scripts', '--no-audit', '--no-fund'], {
    stdio: ['ignore', 2, 2],
  });
}
await import('./build.mjs');

const installed = join(process.env.npm_config_global_prefix ?? '/', 'lib/node_modules/paas');
const isLink = lstatSync(installed, { throwIfNoEntry: false })?.isSymbolicLink();
if (
  project.includes('/git-clone') &&
  isLink &&
  existsSync(installed) &&
  realpathSync(installed) === project
) {
  unlinkSync(installed);
  mkdirSync(installed);
}

import { join } from 'node:path';
import { isRoot } from '../lib/system/accounts.ts';
import { ensureFolder, writeAtomic } from '../lib/system/files.ts';
import { render } from '../lib/text/template.ts';
import type { Host } from '../state/host.ts';
import { nginxQuote } from './directives.ts';
import { openFilesLimit, wantedWorkerConnections } from './host/capacity.ts';
import { hostTypesFile } from './mime-types.ts';
import template from './standalone.conf.mustache?raw';

const MODULES = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'];

/** Its one worker inherits our limit on open files. */
export const standaloneConnections = (): number =>
  Math.min(wantedWorkerConnections(1), openFilesLimit(process.pid).soft);

/** Writes a whole nginx config that keeps to `folder`, and returns the command that uses it. */
export function standaloneNginx(host: Host, folder: string, include: string): string[] {
  ensureFolder(folder, 0o700);
  const file = join(folder, 'nginx.conf');
  const inFolder = (name: string): string => nginxQuote(join(folder, name));
  const config = render(template, {
    worker: isRoot() && host.nginx.worker.join(' '),
    connections: standaloneConnections(),
    pidFile: inFolder('nginx.pid'),
    errorLog: inFolder('error.log'),
    mimeTypes: hostTypesFile(),
    temporaryPaths: MODULES.map((module) => ({ module, path: inFolder(module) })),
    nameBucketSize: host.nginx.nameBucketSize,
    include: nginxQuote(include),
  });
  writeAtomic(file, config, { durable: false });
  return [host.nginx.binary, '-p', folder, '-c', file];
}

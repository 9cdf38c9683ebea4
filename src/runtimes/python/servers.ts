import { existsSync } from 'node:fs';
import { PaasError } from '../../lib/errors.ts';
import { shellQuote } from '../../lib/text/shell.ts';
import type { Builder } from '../runtime.ts';
import script from './servers.sh?raw';

const DEBIAN_PACKAGES = '/usr/lib/python3/dist-packages';

export type Server = 'gunicorn' | 'uvicorn';

/** The app's own, else the package index's, else the distribution's. */
export async function provideServer(builder: Builder, venv: string, server: Server): Promise<void> {
  const succeeds = async (...args: string[]): Promise<boolean> =>
    (await builder.tryRun(['python', ...args])).ok;
  if (await succeeds('-c', `import ${server}`)) return;
  if (await succeeds('-m', 'pip', 'install', '--retries', '1', ...SERVERS[server].packages)) return;
  if (!existsSync(`${DEBIAN_PACKAGES}/${server}`)) {
    throw new PaasError(
      `${builder.procfile.appServer ? 'wsgi:' : 'the app'} needs ${server}, and pip could not install it`,
      `Add it to the app's dependencies, or as root on the server run: apt-get install python3-${server}`,
    );
  }
  builder.report.info(`pip could not install ${server}, so the distribution's is used`);
  await builder.script(`adding ${server}`, script, 'add_to_path', venv, DEBIAN_PACKAGES);
}

/** The shell reads the settings, so changing one needs no new build. */
export function gunicornCommand(target: string): string {
  return [
    'exec python -m gunicorn --bind "$BIND_ADDRESS:$PORT"',
    '--workers "${UWSGI_PROCESSES:-${WEB_CONCURRENCY:-1}}" --threads "${UWSGI_THREADS:-4}"',
    '--max-requests "${UWSGI_MAX_REQUESTS:-0}" --backlog "${UWSGI_LISTEN:-2048}"',
    // nginx sets the limits. From version 22 on, gunicorn drops headers with underscores by itself.
    '--limit-request-line 0 --limit-request-field_size 32768',
    '${PAAS_UNDERSCORE_HEADERS:+$(python -m gunicorn --help | grep -q header-map && echo --header-map dangerous)}',
    `-- ${shellQuote(target)}`,
  ].join(' ');
}

/** A target that ends in brackets is a function that makes the app. */
const uvicornArguments = (target: string): string =>
  `--host "$BIND_ADDRESS" --port "$PORT" ${target.endsWith('()') ? `--factory ${target.slice(0, -2)}` : target}`;

/** `line` is how a Procfile would say it. */
export const SERVERS: Record<
  Server,
  { packages: string[] } & Record<'command' | 'line', (target: string) => string>
> = {
  gunicorn: { packages: ['gunicorn'], command: gunicornCommand, line: (target) => `wsgi: ${target}` },
  uvicorn: {
    packages: ['uvicorn', 'websockets'],
    command: (target) => `exec python -m uvicorn ${uvicornArguments(target)}`,
    line: (target) => `web: uvicorn ${uvicornArguments(target)}`,
  },
};

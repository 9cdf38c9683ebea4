import { existsSync } from 'node:fs';
import { PaasError } from '../../lib/errors.ts';
import { shellQuote } from '../../lib/text/shell.ts';
import type { Builder } from '../runtime.ts';
import script from './gunicorn.sh?raw';

const DEBIAN_PACKAGES = '/usr/lib/python3/dist-packages';

/** The app's own gunicorn, else the package index's, else the distribution's. */
export async function provideGunicorn(builder: Builder, venv: string): Promise<void> {
  if (await builder.succeeds(['python', '-c', 'import gunicorn'])) return;
  if (await builder.succeeds(['python', '-m', 'pip', 'install', '--retries', '1', 'gunicorn'])) return;
  if (!existsSync(`${DEBIAN_PACKAGES}/gunicorn`)) {
    throw new PaasError(
      'wsgi: needs gunicorn, and pip could not install it',
      "Add it to the app's dependencies, or as root on the server run: apt-get install python3-gunicorn",
    );
  }
  builder.report.info("pip could not install gunicorn, so the distribution's is used");
  await builder.script('adding gunicorn', script, 'add_to_path', venv, DEBIAN_PACKAGES);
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

import * as is from './values.ts';

export interface Setting {
  group: 'Build' | 'Deploy' | 'Processes' | 'Routing';
  parse: is.Parser<unknown>;
  default?: string;
  about: string;
}

/** Drives parsing, defaults, did-you-mean and docs/settings.md. */
export const SETTINGS = {
  PAAS_RUNTIME: {
    group: 'Build',
    parse: is.listOf((name) => name.toLowerCase()),
    about: 'The [runtimes](runtimes.md) to build with, in order, such as `node,python`; or `none`.',
  },
  NODE_VERSION: {
    group: 'Build',
    parse: is.text,
    about: 'A Node version or range. Overrides `engines.node`.',
  },
  NODE_PACKAGE_MANAGER: {
    group: 'Build',
    parse: is.text,
    about: '`npm`, `pnpm`, `yarn` or `bun`, with any flags for its install. Overrides the lock file.',
  },
  PYTHON_VERSION: {
    group: 'Build',
    parse: is.matching(/^\d(\.\d+){0,2}$/, 'a version such as 3 or 3.12'),
    about: 'Which of the installed Pythons to use. Overrides .python-version.',
  },
  DISABLE_COLLECTSTATIC: {
    group: 'Build',
    parse: is.flag,
    default: 'false',
    about: "Skips Django's `collectstatic`.",
  },
  PAAS_APP_DIR: {
    group: 'Build',
    parse: is.relativePath,
    default: '.',
    about: 'The folder of a monorepo that holds the app. Set it with `config:set` or in the top-level ENV.',
  },
  PAAS_BUILD_TIMEOUT: {
    group: 'Build',
    parse: is.seconds,
    default: '30m',
    about: 'The time for checkout, install, build and `release` together.',
  },
  PAAS_SHARE_DEPENDENCIES: {
    group: 'Build',
    parse: is.flag,
    default: 'true',
    about: 'Builds that run no script share the files of node_modules, read-only. `false` gives each a copy.',
  },
  PAAS_DEPLOY_BRANCH: {
    group: 'Deploy',
    parse: is.matching(/^[^\s~^:?*[\\]+$/, 'a branch name'),
    about: 'The branch that deploys. Without it, the first one pushed.',
  },
  PIKU_AUTO_RESTART: {
    group: 'Deploy',
    parse: is.flag,
    default: 'true',
    about: 'With `false`, a push builds and a config change is saved, but both wait for `restart`.',
  },
  PAAS_HEALTH_PATH: {
    group: 'Deploy',
    parse: is.matching(/^\/[!-~]*$/, 'a URL path such as /health'),
    about: 'A path that must answer 2xx or 3xx. Without it, an open port counts as healthy.',
  },
  PAAS_HEALTH_TIMEOUT: {
    group: 'Deploy',
    parse: is.seconds,
    default: '60s',
    about: 'How long new web processes may take to become healthy.',
  },
  PAAS_WORKER_CHECK: {
    group: 'Deploy',
    parse: is.seconds,
    default: '2s',
    about: 'How long new workers must stay up for the deploy to succeed.',
  },
  PAAS_DRAIN_TIMEOUT: {
    group: 'Deploy',
    parse: is.seconds,
    default: '30s',
    about: 'How long requests in flight may keep an old web process alive.',
  },
  PAAS_SCALE: {
    group: 'Processes',
    parse: is.counts,
    about:
      'How many of each type run, such as `web=2,worker=0`. `ps:scale` overrides a count until it changes here.',
  },
  PAAS_STOP_TIMEOUT: {
    group: 'Processes',
    parse: is.seconds,
    default: '30s',
    about: 'The time between SIGTERM and SIGKILL.',
  },
  PORT: {
    group: 'Processes',
    parse: is.integer(1024, 65535),
    about:
      'Pins the web port. The app then has one web process, and a deploy stops it before it starts the next.',
  },
  BIND_ADDRESS: {
    group: 'Processes',
    parse: is.ipAddress,
    default: '127.0.0.1',
    about: 'The address that the app should listen on, and where nginx looks for it.',
  },
  UWSGI_PROCESSES: {
    group: 'Processes',
    parse: is.integer(1, 256),
    about: "gunicorn's workers for `wsgi` (1), or php-fpm's for `php` (5).",
  },
  UWSGI_THREADS: {
    group: 'Processes',
    parse: is.integer(1, 1024),
    about: 'Threads for `wsgi` and `rwsgi` (4).',
  },
  UWSGI_MAX_REQUESTS: {
    group: 'Processes',
    parse: is.integer(0, 1e9),
    about: 'Requests after which gunicorn replaces a worker (never).',
  },
  UWSGI_LISTEN: { group: 'Processes', parse: is.integer(1, 65535), about: "gunicorn's backlog (2048)." },
  NGINX_SERVER_NAME: {
    group: 'Routing',
    parse: is.listOf(is.hostName),
    about: "The app's names, between commas or spaces. Without it, `APP.DOMAIN`.",
  },
} as const satisfies Record<string, Setting>;

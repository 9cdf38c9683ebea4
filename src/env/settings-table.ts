import { normalizeSchedule } from '../lib/schedule/expression.ts';
import { ADDON_NAMES } from '../state/names.ts';
import { servableFile, staticPaths } from './static-paths.ts';
import * as is from './values.ts';

export interface Setting {
  group: 'Build' | 'Deploy' | 'Processes' | 'Data' | 'Routing' | 'Cache';
  parse: is.Parser<unknown>;
  default?: string;
  about: string;
}

/** Drives parsing, defaults, did-you-mean and docs/settings.md. */
export const SETTINGS = {
  PAAS_RUNTIME: {
    group: 'Build',
    parse: is.listOf((name) => name.toLowerCase()),
    about:
      'The [runtimes](runtimes.md) to build with, in order, such as `node,python`. Can also be `none`, or `dockerfile` or `compose` for [containers](containers.md).',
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
    about: 'The Python to use. Overrides .python-version. The build fails if there is no such Python.',
  },
  DISABLE_COLLECTSTATIC: {
    group: 'Build',
    parse: is.flag,
    default: 'false',
    about: "Skips Django's `collectstatic`.",
  },
  PAAS_BUILD_COMMAND: {
    group: 'Build',
    parse: is.text,
    about:
      "A bash command that [replaces the runtime's build step](runtimes.md#your-own-build-command). Dependencies are still installed.",
  },
  PAAS_PACKAGES: {
    group: 'Build',
    parse: is.listOf(
      is.matching(
        /^[a-z0-9][a-z0-9._-]*(=\d[\w.]*)?$/,
        "conda-forge's names in lower case, such as ffmpeg,libvips=8.16",
      ),
    ),
    about:
      '[Programs and libraries](versions.md#programs-and-libraries) from conda-forge, such as `ffmpeg,libvips=8.16`.',
  },
  PAAS_HEROKU_FILES: {
    group: 'Build',
    parse: is.flag,
    about:
      'Whether paas follows [app.json, .profile.d and the compile hooks](migrating.md#herokus-files). By default it does, except for an app that paas 0.1.0 or piku made.',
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
    about: 'How long the install, the build, `release` and `postdeploy` may take together.',
  },
  PAAS_SHARE_DEPENDENCIES: {
    group: 'Build',
    parse: is.flag,
    default: 'true',
    about:
      'Lets builds that run no script [share the files of node_modules](runtimes.md#read-only-files-in-node_modules), read-only. `false` gives each build a copy.',
  },
  PAAS_DOCKERFILE: {
    group: 'Build',
    parse: is.relativePath,
    about: 'The [Dockerfile](containers.md#a-dockerfile) to build, such as `docker/prod.Dockerfile`.',
  },
  PAAS_BUILD_TARGET: {
    group: 'Build',
    parse: is.matching(/^\w[\w.-]*$/, 'the name of a stage'),
    about: "The Dockerfile's stage to run. By default, the last stage.",
  },
  PAAS_BUILD_ARGS: {
    group: 'Build',
    parse: is.listOf(is.matching(/^[A-Za-z_]\w*$/, 'names of variables, such as VITE_API_URL,PAAS_COMMIT')),
    about: "The variables that a Dockerfile's `ARG` gets, such as `VITE_API_URL,PAAS_COMMIT`.",
  },
  COMPOSE_FILE: {
    group: 'Build',
    parse: is.text,
    about:
      'The [Compose files](containers.md#a-compose-file), with `:` between them. Each overrides those before it.',
  },
  COMPOSE_PROFILES: {
    group: 'Build',
    parse: is.listOf(is.text),
    about: 'The Compose profiles to turn on.',
  },
  PAAS_DEPLOY_BRANCH: {
    group: 'Deploy',
    parse: is.matching(/^[^\s~^:?*[\\]+$/, 'a branch name'),
    about: 'The [branch that deploys](deploys.md#the-deploy-branch). By default, the first one pushed.',
  },
  PIKU_AUTO_RESTART: {
    group: 'Deploy',
    parse: is.flag,
    default: 'true',
    about: 'With `false`, a new build or a change of config goes live only at the next `restart`.',
  },
  PAAS_ADDONS: {
    group: 'Deploy',
    parse: is.listOf(is.oneOf(ADDON_NAMES)),
    about:
      'The [add-ons](databases.md) to create before the build, if they are missing: any of `postgres`, `mysql` and `redis`.',
  },
  PAAS_NOTIFY_URL: {
    group: 'Deploy',
    parse: is.webUrl,
    about:
      "Where the app's [alerts](monitoring.md#alerts) are posted, such as a webhook of Slack or Discord, or a topic of ntfy.",
  },
  PAAS_PREVIEW_TTL: {
    group: 'Deploy',
    parse: is.seconds,
    default: '7d',
    about: 'How long a preview lives after its last push; 0 means for ever.',
  },
  PAAS_HEALTH_PATH: {
    group: 'Deploy',
    parse: is.matching(/^\/[!-~]*$/, 'a URL path such as /health'),
    about:
      'The path for [the health check](deploys.md#the-health-check). It must answer 2xx or 3xx, at a deploy and every minute after.',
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
  PAAS_STOP_FIRST: {
    group: 'Deploy',
    parse: is.flag,
    default: 'false',
    about:
      'Stops the old web processes before the new ones start, for an app that locks its files. Requests fail in [the gap](deploys.md#the-old-process-must-stop-first).',
  },
  PAAS_SCALE: {
    group: 'Processes',
    parse: is.counts,
    about:
      'How many processes of each type run, such as `web=2,worker=0`. `ps:scale` overrides a count until you change that count here.',
  },
  CRON_TZ: {
    group: 'Processes',
    parse: is.text,
    about:
      "The time zone of [cron](procfile.md#cron) and backup schedules, such as `Europe/Berlin`. By default, the server's.",
  },
  PAAS_STOP_TIMEOUT: {
    group: 'Processes',
    parse: is.seconds,
    default: '30s',
    about: 'The time between SIGTERM and SIGKILL.',
  },
  PAAS_MEMORY_MAX: {
    group: 'Processes',
    parse: is.perType(is.memorySize),
    about: 'The memory limit of each process, such as `512m`, `web=1g` or `256m,web=1g`.',
  },
  PAAS_CPU_MAX: {
    group: 'Processes',
    parse: is.perType(is.cpuPercent),
    about: 'The CPU limit of each process, such as `50%` or `worker=2` (cores).',
  },
  PAAS_IDLE: {
    group: 'Processes',
    parse: is.seconds,
    about:
      'How long without a request until the web processes [sleep](sleep.md). By default, or with 0, they never sleep.',
  },
  UWSGI_IDLE: {
    group: 'Processes',
    parse: is.secondsIfAny,
    about: "piku's name for `PAAS_IDLE`. If both are set, `PAAS_IDLE` wins.",
  },
  PAAS_LOG_MAX_SIZE: {
    group: 'Processes',
    parse: is.bytes,
    default: '10m',
    about: "Under `paas serve` and on the cluster, the size at which a process's log is rotated.",
  },
  PAAS_LOG_FILES: {
    group: 'Processes',
    parse: is.integer(1, 100),
    default: '3',
    about: 'Under `paas serve` and on the cluster, how many log files a process has.',
  },
  PORT: {
    group: 'Processes',
    parse: is.integer(1024, 65535),
    about:
      'Pins the web port, so the app has one web process and [a gap in each deploy](deploys.md#the-old-process-must-stop-first). It pins nothing in a container or on the cluster.',
  },
  PAAS_CONTAINER_PORT: {
    group: 'Processes',
    parse: is.integer(1, 65535),
    about: 'The [port](containers.md#the-port) that the web container listens on.',
  },
  PAAS_CONTAINER_ENTRYPOINT: {
    group: 'Processes',
    parse: is.flag,
    about:
      "Whether the image's `ENTRYPOINT` [runs before each command](containers.md#the-entrypoint). By default, paas reads it to tell.",
  },
  PAAS_CONTAINER_INIT: {
    group: 'Processes',
    parse: is.flag,
    about:
      'Whether paas puts [an init](containers.md#process-1) in front of the command. By default it does, unless the image brings its own.',
  },
  PAAS_CLUSTER: {
    group: 'Processes',
    parse: is.flag,
    default: 'false',
    about: 'Runs the web processes and workers on the [cluster](cluster.md).',
  },
  PAAS_CLUSTER_WITHOUT_FILES: {
    group: 'Processes',
    parse: is.flag,
    default: 'false',
    about:
      'Lets the app run on the cluster [without its files](cluster.md#files). Its processes lose whatever they write.',
  },
  PAAS_BASE_IMAGE: {
    group: 'Processes',
    parse: is.imageReference,
    about:
      "The [base image](cluster.md#the-image) on the cluster for an app without a Dockerfile. By default, the slim image of the server's distribution.",
  },
  PAAS_WEB_SERVICE: {
    group: 'Processes',
    parse: is.text,
    about:
      'The service of a Compose file that [gets the requests](containers.md#which-service-gets-the-requests). With `none`, no service does.',
  },
  BIND_ADDRESS: {
    group: 'Processes',
    parse: is.ipAddress,
    default: '127.0.0.1',
    about: 'The address that the app should listen on, and where nginx looks for it.',
  },
  PAAS_ALLOW_FROM: {
    group: 'Processes',
    parse: is.listOf(is.appName),
    about:
      "The other apps that may connect to this one's ports, through [the firewall](security.md#the-firewall).",
  },
  UWSGI_PROCESSES: {
    group: 'Processes',
    parse: is.integer(1, 256),
    about:
      'How many workers gunicorn has for `wsgi:`, or php-fpm for `php:`. By default, gunicorn has 1 and php-fpm has 5.',
  },
  UWSGI_THREADS: {
    group: 'Processes',
    parse: is.integer(1, 1024),
    about: 'How many threads serve `wsgi:` or `rwsgi:`. By default, 4.',
  },
  UWSGI_MAX_REQUESTS: {
    group: 'Processes',
    parse: is.integer(0, 1e9),
    about: 'After how many requests gunicorn replaces a worker. By default, never.',
  },
  UWSGI_LISTEN: {
    group: 'Processes',
    parse: is.integer(1, 65535),
    about: 'How many connections may wait for gunicorn. By default, 2048.',
  },
  PAAS_PERSIST: {
    group: 'Data',
    parse: is.listOf(is.persistedPath),
    about:
      'Folders and files of the app that [last from build to build](data.md#files-in-the-apps-folder), such as `storage,public/uploads`.',
  },
  PAAS_BACKUP_SCHEDULE: {
    group: 'Data',
    parse: normalizeSchedule,
    about:
      'When to take a [backup](backups.md#on-a-schedule), as a cron schedule such as `30 3 * * *` or `@daily`.',
  },
  PAAS_BACKUP_KEEP: {
    group: 'Data',
    parse: is.integer(1, 1000),
    default: '7',
    about: 'How many backups are kept, on the server and off it.',
  },
  NGINX_SERVER_NAME: {
    group: 'Routing',
    parse: is.mounts,
    about:
      "The app's [domain names](routing.md#names), separated by commas or spaces, each with an optional path. By default, `APP.DOMAIN`.",
  },
  PAAS_REDIRECT_FROM: {
    group: 'Routing',
    parse: is.wholeNames,
    about:
      "Names such as `www.example.com` that [redirect](routing.md#redirects) permanently to the app's first name.",
  },
  PAAS_STRIP_PREFIX: {
    group: 'Routing',
    parse: is.flag,
    default: 'false',
    about: 'For a name such as `example.com/v1`, removes `/v1` from the URL that the app sees.',
  },
  PAAS_MAX_BODY_SIZE: {
    group: 'Routing',
    parse: is.bytes,
    default: '100m',
    about: 'The largest upload; 0 means no limit.',
  },
  PAAS_BUFFER_REQUESTS: {
    group: 'Routing',
    parse: is.flag,
    default: 'false',
    about:
      'Has nginx read a whole [upload](routing.md#uploads) before the app gets it. A build turns this on for `wsgi:`, `rwsgi:`, PHP and gunicorn.',
  },
  PAAS_REQUEST_TIMEOUT: {
    group: 'Routing',
    parse: is.seconds,
    default: '5m',
    about: 'How long the app may stay silent during a request.',
  },
  PAAS_WEBSOCKET_TIMEOUT: {
    group: 'Routing',
    parse: is.seconds,
    default: '7d',
    about: 'How long a WebSocket may be idle.',
  },
  NGINX_STATIC_PATHS: {
    group: 'Routing',
    parse: staticPaths,
    about:
      'The [static files](routing.md#static-files) that nginx serves, as `/url:folder,…`. A folder is in the app or under `$DATA_ROOT`.',
  },
  NGINX_CATCH_ALL: {
    group: 'Routing',
    parse: servableFile,
    about: 'The file to serve when a static folder lacks the requested one, such as `index.html`.',
  },
  PAAS_MAINTENANCE_PAGE: {
    group: 'Routing',
    parse: servableFile,
    about:
      'The page that visitors get during [maintenance](routing.md#maintenance). By default, `maintenance.html` or `503.html`.',
  },
  PAAS_SERVE_DOTFILES: {
    group: 'Routing',
    parse: is.listOf(is.matching(is.DOT_NAME, 'names that start with a dot, such as .vite')),
    about:
      'Dot files and dot folders that nginx may serve, such as `.vite,.nojekyll`. It always serves `.well-known`, and never `.env`.',
  },
  NGINX_HTTPS_ONLY: { group: 'Routing', parse: is.flag, default: 'false', about: 'Redirects HTTP to HTTPS.' },
  NGINX_IPV4_ADDRESS: {
    group: 'Routing',
    parse: is.ipAddressOf(4),
    about: 'The only IPv4 address of the server at which the app answers.',
  },
  NGINX_IPV6_ADDRESS: {
    group: 'Routing',
    parse: is.ipAddressOf(6),
    about: 'The only IPv6 address of the server at which the app answers.',
  },
  DISABLE_IPV6: {
    group: 'Routing',
    parse: is.flag,
    default: 'false',
    about: 'Stops the app from answering over IPv6.',
  },
  NGINX_ALLOW_GIT_FOLDERS: {
    group: 'Routing',
    parse: is.flag,
    default: 'false',
    about: 'Lets URLs with `/.git/` through.',
  },
  NGINX_CLOUDFLARE_ACL: {
    group: 'Routing',
    parse: is.flag,
    default: 'false',
    about: "Admits only Cloudflare and the server itself, and passes on the visitor's address.",
  },
  PAAS_TRUSTED_PROXIES: {
    group: 'Routing',
    parse: is.listOf(is.network),
    about:
      "The addresses and networks of [load balancers or tunnels](routing.md#behind-a-proxy) that are trusted to report the visitor's address and scheme.",
  },
  PAAS_UNDERSCORE_HEADERS: {
    group: 'Routing',
    parse: is.flag,
    default: 'false',
    about:
      'Lets request headers with `_`, such as `api_key`, through. This affects every app that shares the name.',
  },
  NGINX_INCLUDE_FILE: {
    group: 'Routing',
    parse: is.relativePath,
    about: 'A file of [nginx directives](routing.md#your-own-directives) for the `server` block.',
  },
  PAAS_NGINX_LOCATION_FILE: {
    group: 'Routing',
    parse: is.relativePath,
    about: 'A file of nginx directives for the location that passes requests to the app.',
  },
  ACME_ROOT_CA: {
    group: 'Routing',
    parse: is.acmeDirectory,
    about: "This app's CA: `letsencrypt.org`, `letsencrypt.org_test` or the URL of an ACME directory.",
  },
  NGINX_CACHE_PREFIXES: {
    group: 'Cache',
    parse: is.listOf(is.urlPrefix),
    about: 'The URL prefixes whose answers nginx caches.',
  },
  NGINX_CACHE_SIZE: {
    group: 'Cache',
    parse: is.integer(1, 10_000),
    default: '1',
    about: 'The size of the cache, in GB.',
  },
  NGINX_CACHE_TIME: {
    group: 'Cache',
    parse: is.seconds,
    default: '3600',
    about: 'How long answers with status 200 or 304 are cached.',
  },
  NGINX_CACHE_REDIRECTS: {
    group: 'Cache',
    parse: is.seconds,
    default: '3600',
    about: 'How long answers with status 301 or 307 are cached.',
  },
  NGINX_CACHE_ANY: {
    group: 'Cache',
    parse: is.seconds,
    default: '3600',
    about: 'How long other answers are cached, except 500 and 502 to 504.',
  },
  NGINX_CACHE_CONTROL: {
    group: 'Cache',
    parse: is.seconds,
    default: '3600',
    about: 'The `max-age` that clients are sent.',
  },
  NGINX_CACHE_EXPIRY: {
    group: 'Cache',
    parse: is.seconds,
    default: '86400',
    about: 'How long an unused entry stays on disk.',
  },
  NGINX_CACHE_PATH: {
    group: 'Cache',
    parse: is.matching(/^\/[^\p{Cc}$"\\]*$/u, 'an absolute path'),
    about: 'An existing folder to keep the cache in. On a server it needs `paas nginx:trust APP`.',
  },
} as const satisfies Record<string, Setting>;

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
      'The [runtimes](runtimes.md) to build with, in order, such as `node,python`; or `none`; or `dockerfile` or `compose` for [containers](containers.md).',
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
    about:
      'The Python to use. Overrides .python-version, and unlike that file, fails the build if there is no such Python.',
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
    about: 'The time for install, build, `release` and `postdeploy` together.',
  },
  PAAS_SHARE_DEPENDENCIES: {
    group: 'Build',
    parse: is.flag,
    default: 'true',
    about: 'Builds that run no script share the files of node_modules, read-only. `false` gives each a copy.',
  },
  PAAS_DOCKERFILE: {
    group: 'Build',
    parse: is.relativePath,
    about: 'The [Dockerfile](containers.md#a-dockerfile) to build, such as `docker/prod.Dockerfile`.',
  },
  PAAS_BUILD_TARGET: {
    group: 'Build',
    parse: is.matching(/^\w[\w.-]*$/, 'the name of a stage'),
    about: "The Dockerfile's stage to run. Without it, the last.",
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
    about: "The Compose file's profiles whose services run too.",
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
  PAAS_ADDONS: {
    group: 'Deploy',
    parse: is.listOf(is.oneOf(ADDON_NAMES)),
    about:
      'Any of `postgres`, `mysql` and `redis`: [add-ons](databases.md) to create before the build if the app lacks them.',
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
      'A path that must answer 2xx or 3xx, at a deploy and every minute after. Without it, an open port counts as healthy.',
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
      'Stops the old web processes before the new ones start, for an app that locks its files. Requests fail in between.',
  },
  PAAS_SCALE: {
    group: 'Processes',
    parse: is.counts,
    about:
      'How many of each type run, such as `web=2,worker=0`. `ps:scale` overrides a count until it changes here.',
  },
  CRON_TZ: {
    group: 'Processes',
    parse: is.text,
    about:
      "The time zone of [cron](procfile.md#cron) and backup schedules, such as `Europe/Berlin`. Without it, the server's.",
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
    about: 'The memory of each process, such as `512m`, `web=1g` or `256m,web=1g`.',
  },
  PAAS_CPU_MAX: {
    group: 'Processes',
    parse: is.perType(is.cpuPercent),
    about: 'The CPU of each process, such as `50%` or `worker=2` (cores).',
  },
  PAAS_IDLE: {
    group: 'Processes',
    parse: is.seconds,
    about:
      'After this long without a request, the web processes [sleep](sleep.md) until the next. Without it, or with 0, they never do.',
  },
  UWSGI_IDLE: {
    group: 'Processes',
    parse: is.secondsIfAny,
    about: "piku's name for `PAAS_IDLE`, which goes before it.",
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
      'Pins the web port. The app then has one web process, and a deploy stops it before it starts the next. A container has it to itself, so there it pins nothing.',
  },
  PAAS_CONTAINER_PORT: {
    group: 'Processes',
    parse: is.integer(1, 65535),
    about: 'The [port](containers.md#the-port) that the web container listens on.',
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
      "Says that on the cluster, the processes need none of the app's [lasting files](cluster.md#files), and lose what they write.",
  },
  PAAS_BASE_IMAGE: {
    group: 'Processes',
    parse: is.imageReference,
    about:
      "On the cluster, [the base](cluster.md#the-image) of an app without a Dockerfile. Without it, the slim image of the server's distribution.",
  },
  PAAS_WEB_SERVICE: {
    group: 'Processes',
    parse: is.text,
    about: "The Compose file's service that gets the traffic. Without it, the one with `ports`.",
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
      'How many workers gunicorn has for `wsgi:`, or php-fpm for `php:`. Without it, gunicorn has 1 and php-fpm 5.',
  },
  UWSGI_THREADS: {
    group: 'Processes',
    parse: is.integer(1, 1024),
    about: 'How many threads serve `wsgi:` or `rwsgi:`. Without it, 4 do.',
  },
  UWSGI_MAX_REQUESTS: {
    group: 'Processes',
    parse: is.integer(0, 1e9),
    about: 'After how many requests gunicorn replaces a worker. Without it, it never does.',
  },
  UWSGI_LISTEN: {
    group: 'Processes',
    parse: is.integer(1, 65535),
    about: 'How many connections may wait for gunicorn. Without it, 2048 may.',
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
      "The app's [names](routing.md#names), between commas or spaces, each with an optional path. Without it, `APP.DOMAIN`.",
  },
  PAAS_REDIRECT_FROM: {
    group: 'Routing',
    parse: is.wholeNames,
    about:
      "Names that [redirect](routing.md#redirects) for good to the app's first name, such as `www.example.com`.",
  },
  PAAS_STRIP_PREFIX: {
    group: 'Routing',
    parse: is.flag,
    default: 'false',
    about: 'Takes the path of a name such as `example.com/v1` off the URL that the app sees.',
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
      'nginx reads a whole [upload](routing.md#uploads) before the app gets it. A build turns this on for `wsgi:`, `rwsgi:`, PHP and gunicorn.',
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
    about: '`/url:folder,…` that nginx serves itself, from the app or from under `$DATA_ROOT`.',
  },
  NGINX_CATCH_ALL: {
    group: 'Routing',
    parse: servableFile,
    about: 'The file of a static folder that answers for any it lacks, such as `index.html`.',
  },
  PAAS_MAINTENANCE_PAGE: {
    group: 'Routing',
    parse: servableFile,
    about:
      'The file of the app that visitors get during [maintenance](routing.md#maintenance), if it has none of the usual names.',
  },
  PAAS_SERVE_DOTFILES: {
    group: 'Routing',
    parse: is.listOf(is.matching(is.DOT_NAME, 'names that start with a dot, such as .vite')),
    about:
      'Dot files and dot folders that nginx may serve, such as `.vite,.nojekyll`. `.well-known` always is, and `.env` never.',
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
    about: 'The app does not answer over IPv6.',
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
      "The addresses and networks of [load balancers or tunnels](routing.md#behind-a-proxy) whose word counts for the visitor's address and scheme.",
  },
  PAAS_UNDERSCORE_HEADERS: {
    group: 'Routing',
    parse: is.flag,
    default: 'false',
    about: 'Lets request headers such as `api_key` through, to every app on the same name.',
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
    about: 'How long 200 and 304 are cached.',
  },
  NGINX_CACHE_REDIRECTS: {
    group: 'Cache',
    parse: is.seconds,
    default: '3600',
    about: 'How long 301 and 307 are cached.',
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

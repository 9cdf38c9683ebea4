/** What is in src/, lowest first. A file belongs to the longest entry that it lies in, and may import only from those before it. */
export const LAYERS = [
  // Helpers that know nothing of apps.
  ...['lib/errors.ts', 'lib/text', 'lib/system', 'lib/schedule'],
  // What is stored, what users write, and the programs that paas works with.
  ...[
    'state',
    'host/git',
    'env',
    'procfile',
    'host/supervisor',
    'host/ssh',
    'nginx',
    'host/tls',
    'host/spool',
  ],
  'runtimes',
  ...[
    'plan',
    'alerts',
    'change',
    'interfaces',
    'as-app',
    'runners',
    'cron',
    'build',
    'rollout',
    'rename',
    'recovery',
    'flows',
  ].map((name) => `deploy/${name}`),
  ...['chores', 'doctor', 'root', 'setup', 'serve'].map((name) => `server/${name}`),
  ...['client', 'commands/kit'],
  // Only wiring.ts imports these.
  ...[
    'toolchains',
    'data-sets',
    'addons',
    'containers',
    'cluster',
    'ports',
    'sleep',
    'monitoring',
    'backup',
    'forge',
    'files',
    'piku',
    'move',
  ].map((name) => `extras/${name}`),
  'wiring.ts',
  'commands',
];

/**
 * All of our code that src/server/root/ reaches through its imports. It may itself import no file
 * that is not listed here, apart from types. An entry that ends in a slash is a whole folder.
 */
export const RUN_BY_ROOT = [
  // What checks a request.
  ...[
    'host/spool/request.ts',
    'host/spool/cluster.ts',
    'nginx/routing.ts',
    'env/values.ts',
    'lib/schedule/calendar.ts',
    'lib/schedule/zone.ts',
  ],
  ...['state/includes.ts', 'state/instances.ts', 'state/names.ts', 'state/port-rules.ts'],
  // What turns it into nginx's config.
  ...['nginx/render/', 'nginx/include/resolve.ts', 'nginx/include/rules.ts', 'nginx/directives.ts'],
  ...['nginx/mime-types.ts', 'nginx/probe.ts', 'nginx/standalone.ts', 'nginx/webhook-server.ts'],
  // What reads the server's own files.
  ...['nginx/host/', 'nginx/include/parse.ts', 'nginx/installed.ts', 'nginx/logs.ts', 'nginx/running.ts'],
  ...[
    'state/app.ts',
    'state/cluster.ts',
    'state/containers.ts',
    'state/host.ts',
    'state/paths.ts',
    'state/store.ts',
    'state/webhooks.ts',
    'host/tls/store.ts',
    'host/ssh/sshd-settings.ts',
  ],
  ...[
    'host/supervisor/systemd/memory.ts',
    'host/supervisor/systemd/names.ts',
    'host/supervisor/systemd/uids.ts',
  ],
  // Helpers.
  ...['lib/errors.ts', 'lib/system/', 'lib/text/'],
];

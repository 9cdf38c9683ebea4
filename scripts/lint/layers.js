/** What is in src/, lowest first. A folder may import only from those before it. */
export const LAYERS = [
  // Helpers that know nothing of apps.
  ...['errors.ts', 'text', 'system', 'schedule'],
  // What is stored, and what users write.
  ...['state', 'git', 'env', 'procfile', 'dockerfile', 'compose'],
  // The programs that paas works with.
  ...['supervisor', 'ssh', 'nginx', 'tls', 'spool', 'registry', 'runtimes'],
  // The steps of a change.
  ...[
    'plan',
    'alerts',
    'change',
    'as-app',
    'addons',
    'cron',
    'metrics',
    'build',
    'backup',
    'files',
    'forge',
    'rollout',
  ],
  // What users ask for, and what runs unattended.
  ...['flows', 'maintain', 'doctor', 'client'],
  // Root's side, and the two ways to make a server.
  ...['root', 'setup', 'serve'],
  'commands',
];

/**
 * All of our code that src/root/ reaches through its imports. It may itself import no file
 * that is not listed here, apart from types. An entry that ends in a slash is a whole folder.
 */
export const RUN_BY_ROOT = [
  // What checks a request.
  ...[
    'spool/request.ts',
    'spool/cluster.ts',
    'nginx/routing.ts',
    'env/values.ts',
    'schedule/calendar.ts',
    'schedule/zone.ts',
  ],
  ...['state/includes.ts', 'state/instances.ts', 'state/names.ts', 'state/wall.ts'],
  // What turns it into nginx's config.
  ...['nginx/render/', 'nginx/include/resolve.ts', 'nginx/include/rules.ts', 'nginx/directives.ts'],
  ...['nginx/mime-types.ts', 'nginx/probe.ts', 'nginx/standalone.ts', 'nginx/webhook-server.ts'],
  // What reads the server's own files.
  ...['nginx/host/', 'nginx/include/parse.ts', 'nginx/installed.ts', 'nginx/logs.ts', 'nginx/running.ts'],
  ...[
    'state/app.ts',
    'state/cluster.ts',
    'state/containers.ts',
    'state/paths.ts',
    'state/store.ts',
    'state/webhooks.ts',
    'tls/store.ts',
    'ssh/sshd-settings.ts',
  ],
  ...['supervisor/systemd/names.ts', 'supervisor/systemd/uids.ts'],
  // Helpers.
  ...['errors.ts', 'system/', 'text/'],
];

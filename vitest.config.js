import { defineConfig } from 'vitest/config';

const canBootHosts = process.getuid() === 0;
if (!canBootHosts) {
  if (process.env.CI) throw new Error('The systemd tests need root, and with CI=true none may be skipped.');
  const warn = () =>
    console.error('\n!!! SKIPPED: every systemd test. They boot a test host, which needs root.\n');
  warn();
  process.on('exit', warn);
}

// `npm test` is the quick part and `npm run test:slow` the other. Each list is in one, and all else in the other.
const PART = process.env.PAAS_TEST_PART;
const SLOW_ON_EMBEDDED =
  'test/{embedded/imports,e2e/{alerts,backups,build-caches,builds,cron,database-logins,databases,drift,previews,restore,runtimes,sleep-cases,stored-backups,tls,uploads,webhooks}}.test.js';
const QUICK_ON_SYSTEMD =
  'test/{e2e/{logs,no-downtime,processes,push,recovery},systemd/{isolation,tutorial}}.test.js';

// The slow part runs these on the other supervisor only, since they hardly touch it. `npm run test:both` leaves none out.
const NOT_AGAIN = {
  embedded:
    '!test/e2e/{backups,build-caches,builds,database-logins,databases,drift,previews,restore,runtimes,sleep-cases,stored-backups,tls,uploads}.test.js',
  systemd:
    '!test/e2e/{address,claims,client,commands,git,habits,heroku-files,history,nginx-settings,procfile,routing,static-sites,traffic}.test.js',
};

// Each boots several hosts. `npm run test:both` and `npm run test:sweeps` have them.
const NOT_IN_CI = '!test/{systemd/{move,os-upgrade},sweeps/cut-move}.test.js';

const ALWAYS_IN_CONTAINERS = [
  'test/containers/{compose,dockerfile,helpers,images,random-walk,serve}.test.js',
];

function filesOf(all, listed, partOfListed) {
  if (!PART) return [all];
  return PART === partOfListed ? [listed] : [all, `!${listed}`];
}

const project = (name, include, supervisor, testTimeout = 400_000) => ({
  test: {
    name,
    include: [...include, ...(PART === 'slow' ? [NOT_AGAIN[name] ?? [], NOT_IN_CI].flat() : [])],
    provide: { supervisor, inContainers: name === 'containers' },
    testTimeout,
    hookTimeout: 400_000,
  },
});

/** After the others, and one file at a time: Swarm takes a node that is starved of CPU for a dead one. */
function clusterProject() {
  const files = process.env.PAAS_TEST_CLUSTER ? '*' : 'faults';
  const { test } = project('cluster', [`test/cluster/${files}.test.js`], 'systemd', 900_000);
  return { test: { ...test, maxWorkers: 1, sequence: { groupOrder: 1 } } };
}

/** An emulated CPU is twenty times as slow, and needs a core to itself. */
function vmProject() {
  const { test } = project('vm', ['test/vm/*.test.js'], 'systemd', 3_600_000);
  return { test: { ...test, hookTimeout: 3_600_000, maxWorkers: 1, sequence: { groupOrder: 2 } } };
}

export default defineConfig({
  test: {
    globalSetup: 'test/support/global-setup.js',
    // The tests mostly wait, so more files run at once than there are cores.
    maxWorkers: 4,
    projects: [
      ...(PART === 'slow' ? [] : [project('unit', ['test/unit/*.test.js'])]),
      project('embedded', filesOf('test/{e2e,embedded}/*.test.js', SLOW_ON_EMBEDDED, 'slow'), 'embedded'),
      ...(canBootHosts
        ? [project('systemd', filesOf('test/{e2e,systemd}/*.test.js', QUICK_ON_SYSTEMD, 'quick'), 'systemd')]
        : []),
      ...(canBootHosts && PART !== 'quick'
        ? [
            project(
              'containers',
              process.env.PAAS_TEST_CONTAINERS ? ['test/{e2e,containers}/*.test.js'] : ALWAYS_IN_CONTAINERS,
              'systemd',
            ),
          ]
        : []),
      ...(canBootHosts && PART !== 'quick' ? [clusterProject()] : []),
      ...(process.env.PAAS_TEST_DEBIAN === 'trixie'
        ? [project('debian13', ['test/debian13/*.test.js'], 'systemd')]
        : []),
      ...(process.env.PAAS_TEST_SWEEPS || (PART === 'slow' && canBootHosts)
        ? [project('sweeps', ['test/sweeps/*.test.js'], 'systemd', 3_600_000)]
        : []),
      ...(process.env.PAAS_TEST_DOCKER ? [project('docker', ['test/docker/*.test.js'], 'systemd')] : []),
      ...(process.env.PAAS_TEST_VM ? [vmProject()] : []),
      ...(process.env.PAAS_TEST_DUMPS
        ? [project('dumps', ['test/dumps/*.test.js', 'test/embedded/imports.test.js'], 'embedded')]
        : []),
      ...(process.env.PAAS_TEST_RUNTIMES
        ? [project('runtimes', ['test/runtimes/*.test.js'], 'systemd')]
        : []),
      ...(process.env.PAAS_TEST_FRAMEWORKS
        ? [project('frameworks', ['test/frameworks/*.test.js'], 'systemd')]
        : []),
    ],
  },
});

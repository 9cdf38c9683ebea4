import {
  type Call,
  type Command,
  JSON_OPTION,
  type LocalCommand,
  print,
  printListing,
  readStdin,
  startTime,
} from '../../commands/kit/command.ts';
import { whenClientLeaves } from '../../host/ssh/client-gone.ts';
import { PaasError } from '../../lib/errors.ts';
import { sleep } from '../../lib/system/wait.ts';
import { formatBytes, table } from '../../lib/text/format.ts';
import type { App } from '../../state/app.ts';
import { loadHost } from '../../state/host.ts';
import { SERVER_ROOT } from '../../state/paths.ts';

const SAMPLE_MS = 1000;
const BAR_WIDTH = 16;
const CLEAR_SCREEN = '\x1b[H\x1b[2J';

interface Reading {
  app: string;
  name: string;
  release: number | null;
  /** Null on the cluster. */
  pid: number | null;
  cpuSeconds: number;
  memoryBytes: number;
  at: number;
}

type Metric = Pick<Reading, 'app' | 'name' | 'pid' | 'memoryBytes'> & { cpuPercent: number };

async function read(apps: App[]): Promise<Reading[]> {
  const readings: Reading[] = [];
  for (const app of apps) {
    const { processRows } = await import('../../deploy/rollout/status.ts');
    for (const { name, release, pid, cpuSeconds, memoryBytes } of await processRows(app).catch(() => [])) {
      if (pid || memoryBytes)
        readings.push({ app: app.name, name, release, pid, cpuSeconds, memoryBytes, at: Date.now() });
    }
  }
  return readings;
}

function compare(before: Reading[], after: Reading[]): Metric[] {
  return after.map(({ app, name, release, pid, cpuSeconds, memoryBytes, at }) => {
    const earlier = before.find(
      (one) => one.pid === pid && one.app === app && one.name === name && one.release === release,
    );
    const share = earlier ? Math.max(cpuSeconds - earlier.cpuSeconds, 0) / ((at - earlier.at) / 1000) : 0;
    return { app, name, pid, cpuPercent: Math.round(share * 1000) / 10, memoryBytes };
  });
}

/** The CPU bar is of one core; the memory bar is of the largest process. */
function asTable(metrics: Metric[], withBars: boolean): string {
  const largest = Math.max(1, ...metrics.map(({ memoryBytes }) => memoryBytes));
  const bar = (share: number): string =>
    withBars ? `${'█'.repeat(Math.round(Math.min(share, 1) * BAR_WIDTH)).padEnd(BAR_WIDTH, '░')} ` : '';
  const rows = metrics.map(({ app, name, cpuPercent, memoryBytes }) => [
    app,
    name,
    `${bar(cpuPercent / 100)}${cpuPercent.toFixed(1)}%`,
    bar(memoryBytes / largest) + formatBytes(memoryBytes),
  ]);
  return table(['APP', 'PROCESS', 'CPU', 'MEMORY'], rows);
}

async function printForPrometheus(apps: App[]): Promise<void> {
  const { asPrometheus } = await import('./metrics/prometheus.ts');
  const before = await read(apps);
  await sleep(SAMPLE_MS);
  print(asPrometheus(apps, compare(before, await read(apps))));
}

async function printHistory(call: Call, app: App | undefined): Promise<void> {
  if (!app) throw new PaasError('--since is for one app', 'Usage: metrics APP --since 24h');
  const [{ seriesOf }, { drawSeries }] = await Promise.all([
    import('./metrics/series.ts'),
    import('./metrics/charts.ts'),
  ]);
  const series = seriesOf(app, startTime(call));
  const size = { columns: process.stdout.columns || 80, rows: process.stdout.rows || 24 };
  printListing(call, series, () =>
    series.samples.length > 0
      ? drawSeries(series, size)
      : `${app.name} has no samples of that time. One is taken each minute.`,
  );
}

export const metricsCommands: Command[] = [
  {
    usage: 'metrics [app]',
    summary: 'Show CPU and memory, live on a terminal; or draw their history',
    options: [
      ['--since <time>', 'charts of the last 30m, 24h or 14d, or from a date on'],
      ['--prometheus', 'the current values, as Prometheus reads them'],
      JSON_OPTION,
    ],
    on: 'apps',
    audit: false,
    async run(call) {
      const { since, prometheus, json } = call.options;
      if (prometheus && (since !== undefined || json))
        throw new PaasError(
          '--prometheus has the current values, in its own format',
          'Leave out --since and --json.',
        );
      if (prometheus) return printForPrometheus(call.apps);
      if (since !== undefined) return printHistory(call, call.named ? call.apps[0] : undefined);
      const left = process.stdout.isTTY && !call.options.json ? whenClientLeaves() : undefined;
      let before = await read(call.apps);
      do {
        await sleep(SAMPLE_MS);
        const after = await read(call.apps);
        const metrics = compare(before, after);
        printListing(call, metrics, () => (left ? CLEAR_SCREEN : '') + asTable(metrics, Boolean(left)));
        before = after;
      } while (left && !left.aborted);
    },
  },
];

export const MONITORING_INTERNALS: LocalCommand[] = [
  {
    usage: 'post-alert',
    summary: '',
    async run() {
      const { postAlert } = await import('./alerts/post.ts');
      await postAlert(
        ...(JSON.parse((await readStdin('the alert')).toString()) as Parameters<typeof postAlert>),
      );
    },
  },
  {
    usage: 'save-notify-url',
    summary: '',
    async run({ root = SERVER_ROOT }) {
      const { saveNotifyUrl } = await import('./setup.ts');
      await saveNotifyUrl(loadHost(root), (await readStdin('the URL')).toString());
    },
  },
];

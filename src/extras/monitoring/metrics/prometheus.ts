import { type App, readAppState } from '../../../state/app.ts';
import { requestsSince, summarize } from './requests.ts';
import { MINUTE_MS } from './ring.ts';

export interface ProcessUsage {
  app: string;
  name: string;
  cpuPercent: number;
  memoryBytes: number;
}

type Line = [labels: string, value: number];

/** Names of apps and of processes have nothing that a label would need escaped. */
export function asPrometheus(apps: App[], processes: ProcessUsage[]): string {
  const minuteAgo = Date.now() - MINUTE_MS;
  const traffic = apps.map((app) => ({
    labels: `app="${app.name}"`,
    ...summarize([...requestsSince(app, minuteAgo)]),
  }));
  const busy = traffic.filter(({ requests }) => requests > 0);
  // During a deploy, two processes have one name.
  const byProcess = (value: (one: ProcessUsage) => number): Line[] => {
    const sums = new Map<string, number>();
    for (const one of processes) {
      const labels = `app="${one.app}",process="${one.name}"`;
      sums.set(labels, (sums.get(labels) ?? 0) + value(one));
    }
    return [...sums];
  };
  const gauges: [name: string, help: string, lines: Line[]][] = [
    [
      'process_cpu_ratio',
      'The share of one core that it used in the last second.',
      byProcess(({ cpuPercent }) => cpuPercent / 100),
    ],
    [
      'process_memory_bytes',
      'Its resident memory, with that of its children.',
      byProcess(({ memoryBytes }) => memoryBytes),
    ],
    ['app_release', 'The number of the live release.', apps.flatMap(releaseLine)],
    [
      'app_requests',
      'Requests in the last minute.',
      traffic.map(({ labels, requests }) => [labels, requests]),
    ],
    [
      'app_errors',
      'Answers with a 5xx status in the last minute.',
      traffic.map(({ labels, errors }) => [labels, errors]),
    ],
    [
      'app_latency_p50_seconds',
      'The median in the last minute.',
      busy.map(({ labels, p50Ms }) => [labels, p50Ms / 1000]),
    ],
    [
      'app_latency_p95_seconds',
      'The 95th percentile in the last minute.',
      busy.map(({ labels, p95Ms }) => [labels, p95Ms / 1000]),
    ],
  ];
  return gauges
    .flatMap(([name, help, lines]) => [
      `# HELP paas_${name} ${help}`,
      `# TYPE paas_${name} gauge`,
      ...lines.map(([labels, value]) => `paas_${name}{${labels}} ${Number(value.toFixed(4))}`),
    ])
    .join('\n');
}

function releaseLine(app: App): Line[] {
  try {
    const { live } = readAppState(app);
    return live ? [[`app="${app.name}"`, live.release]] : [];
  } catch {
    // One corrupt app must not blind the monitoring to the others.
    return [];
  }
}

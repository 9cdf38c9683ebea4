import type { ChangeMarker } from '../deploy/change/change.ts';
import { PaasError } from '../lib/errors.ts';
import { readIfPresent } from '../lib/system/files.ts';
import { isAlive, sendSignal } from '../lib/system/processes.ts';
import { waitUntil } from '../lib/system/wait.ts';
import { formatTime, shortCommit, table } from '../lib/text/format.ts';
import { coloursOnly } from '../lib/text/terminal.ts';
import { type App, appExists, previewsOf, readAppState } from '../state/app.ts';
import { liveRecord, readHistory, releaseLogFile, releaseNumbers } from '../state/releases.ts';
import {
  change,
  type Command,
  JSON_OPTION,
  print,
  printListing,
  warn,
  withArguments,
} from './kit/command.ts';

const CANCEL_PATIENCE_MS = 120_000;

function parseVersion(word: string | undefined): number | undefined {
  if (word === undefined) return undefined;
  if (/^v?\d{1,9}$/.test(word)) return Number(word.replace('v', ''));
  throw new PaasError(`${word} is not a release`, 'Name one as v3, for example.');
}

/** The app's own, or else the one of its only busy preview, whose branch was pushed to the app. */
async function changeToCancel(app: App): Promise<ChangeMarker> {
  const { runningChange } = await import('../deploy/change/change.ts');
  const busy = runningChange(app) ? [app] : previewsOf(app).filter(runningChange);
  if (busy.length > 1)
    throw new PaasError(
      `several previews of ${app.name} are being changed`,
      `Name one of them: ${busy.map(({ name }) => name).join(', ')}`,
    );
  const running = busy[0] && runningChange(busy[0]);
  if (running) return running;
  throw new PaasError(
    appExists(app) ? `no change to ${app.name} is under way` : `there is no app named ${app.name}`,
  );
}

export const releaseCommands: Command[] = [
  {
    usage: 'deploy <app>',
    summary: 'Build and release the deploy branch again',
    options: [['--no-cache', 'install dependencies, or build and pull images, afresh']],
    on: 'app',
    async run(call) {
      const { redeploy } = await import('../deploy/flows/push.ts');
      await change(call, (held) => redeploy(held, call.options.cache === false));
    },
  },
  {
    usage: 'deploy:cancel <app>',
    summary: 'Cancel the change that is under way',
    on: 'app',
    // A restore makes the app only once it has read the archive.
    mayBeNew: true,
    async run({ app }) {
      const running = await changeToCancel(app);
      const ends = (timeoutMs: number): Promise<boolean> => waitUntil(() => !isAlive(running), { timeoutMs });
      // A process that is frozen takes no other signal.
      for (const signal of ['SIGTERM', 'SIGCONT'] as const) sendSignal(running.pid, signal);
      if (!(await ends(CANCEL_PATIENCE_MS))) {
        warn(`the ${running.what} did not stop, and is killed. paas then recovers the app.`);
        sendSignal(running.pid, 'SIGKILL');
        if (!(await ends(10_000)))
          throw new PaasError(`the ${running.what} was killed, but has not ended yet`);
      }
      print(`Cancelled the ${running.what} by ${running.key}.`);
    },
  },
  {
    usage: 'releases <app>',
    summary: 'List the releases, newest first',
    options: [JSON_OPTION],
    on: 'app',
    audit: false,
    run(call) {
      const live = liveRecord(call.app, readAppState(call.app))?.number;
      const releases = readHistory(call.app)
        .reverse()
        .map(({ number, commit, summary, key, createdAt, outcome }) => ({
          number,
          commit,
          summary,
          key,
          createdAt,
          outcome,
          live: number === live,
        }));
      const rows = releases.map((one) => [
        `v${one.number}`,
        shortCommit(one.commit),
        one.summary,
        one.key,
        formatTime(one.createdAt),
        one.live ? 'live' : one.outcome,
      ]);
      printListing(call, releases, () =>
        table(['RELEASE', 'COMMIT', 'CHANGE', 'KEY', 'WHEN', 'OUTCOME'], rows),
      );
    },
  },
  {
    usage: 'plan <app>',
    summary: 'Show how the live release is built and run',
    options: [JSON_OPTION, ['--for-diff', 'what paas diff reads, which includes the config']],
    on: 'app',
    mayBeNew: true,
    async run(call) {
      const [{ diffInputs, livePlan }, { planLines }] = await Promise.all([
        import('../deploy/flows/live-plan.ts'),
        import('../deploy/build/source/push-plan.ts'),
      ]);
      if (call.options.forDiff) return print(JSON.stringify(await diffInputs(call.app)));
      const live = await livePlan(call.app);
      if (!live) throw new PaasError(`${call.app.name} has no release yet`, 'Deploy it with git push first.');
      printListing(call, live, () =>
        live.plan ? planLines(live.plan).join('\n') : `v${live.release} is a ready image.`,
      );
    },
  },
  {
    usage: 'releases:log <app> [vN]',
    summary: 'Show the output of a release, by default the newest',
    on: 'app',
    audit: false,
    run({ app, args }) {
      const number = parseVersion(args[0]) ?? releaseNumbers(app).at(-1) ?? 1;
      const log = readIfPresent(releaseLogFile(app, number));
      if (log === undefined) throw new PaasError(`${app.name} has no release v${number}`);
      process.stdout.write(coloursOnly(log));
    },
  },
  {
    usage: 'rollback <app> [vN]',
    summary: "Go back to an earlier release's build and config",
    on: 'app',
    audit: withArguments,
    async run(call) {
      const number = parseVersion(call.args[0]);
      const { rollBack } = await import('../deploy/flows/rollback.ts');
      await change(call, async (held) => rollBack(held, number));
    },
  },
];

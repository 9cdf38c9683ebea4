import { existsSync } from 'node:fs';
import { isAsleepWith } from '../deploy/rollout/asleep.ts';
import { urlOf } from '../deploy/plan/address.ts';
import { previewBranch } from '../host/git/repo.ts';
import { explain, PaasError } from '../lib/errors.ts';
import { formatTime, shortCommit, table } from '../lib/text/format.ts';
import { installedRouting } from '../nginx/installed.ts';
import { type App, appExists, previewsOf, readAppState } from '../state/app.ts';
import { parentOf } from '../state/names.ts';
import { liveRecord } from '../state/releases.ts';
import {
  assertConfirmed,
  change,
  type Command,
  CONFIRM_OPTION,
  JSON_OPTION,
  print,
  printListing,
  withArguments,
} from './kit/command.ts';

interface AppRow {
  name: string;
  state: 'running' | 'asleep' | 'stopped' | 'new' | 'broken';
  release: number | null;
  urls: string[];
  maintenance?: boolean;
  error?: string;
}

function toRow(app: App): AppRow {
  try {
    const { live, stopped, maintenance } = readAppState(app);
    const routing = installedRouting(app);
    const urls = routing?.mounts.map((mount) => urlOf(app.host, mount, routing.httpsOnly)) ?? [];
    return {
      name: app.name,
      state: !live ? 'new' : stopped ? 'stopped' : isAsleepWith(app, routing) ? 'asleep' : 'running',
      release: live?.release ?? null,
      urls,
      maintenance,
    };
  } catch (error) {
    return { name: app.name, state: 'broken', release: null, urls: [], error: explain(error).message };
  }
}

export const appCommands: Command[] = [
  {
    usage: 'apps',
    summary: 'List the apps',
    options: [JSON_OPTION],
    on: 'apps',
    audit: false,
    run(call) {
      const apps = call.apps.map(toRow);
      const rows = apps.map((app) => [
        app.name,
        app.maintenance ? `${app.state}, in maintenance` : app.state,
        app.release ? `v${app.release}` : '-',
        app.error ?? app.urls.join(' '),
      ]);
      printListing(call, apps, () =>
        apps.length > 0
          ? table(['APP', 'STATE', 'RELEASE', 'URL'], rows)
          : 'No apps yet. A git push creates one.',
      );
    },
  },
  {
    usage: 'previews <app>',
    summary: "List an app's previews",
    options: [JSON_OPTION],
    on: 'app',
    audit: false,
    async run(call) {
      const { previewExpiry } = await import('../deploy/flows/previews.ts');
      const previews = previewsOf(call.app).map((app) => {
        const expiry = previewExpiry(app);
        const commit = liveRecord(app, readAppState(app))?.commit ?? null;
        return {
          ...toRow(app),
          branch: previewBranch(app.name),
          commit,
          expiresAt: expiry ? new Date(expiry).toISOString() : null,
        };
      });
      const rows = previews.map((one) => [
        one.name,
        one.branch,
        shortCommit(one.commit),
        one.expiresAt ? formatTime(one.expiresAt) : 'never',
        one.urls.join(' '),
      ]);
      printListing(call, previews, () => table(['PREVIEW', 'BRANCH', 'COMMIT', 'EXPIRES', 'URL'], rows));
    },
  },
  {
    usage: 'rename <app> <new-name>',
    summary: 'Give an app another name, with all that it has',
    on: 'app',
    audit: withArguments,
    async run(call) {
      const { renameApp } = await import('../deploy/flows/rename.ts');
      await change(call, (held) => renameApp(held, call.args[0] ?? ''));
    },
  },
  {
    usage: 'destroy <app>',
    summary: 'Remove an app and its previews, but keep its data',
    options: [['--purge', 'delete its data too'], CONFIRM_OPTION],
    on: 'app',
    // For data that an earlier destroy kept.
    mayBeNew: true,
    audit: ({ options }) => (options.purge ? '--purge' : ''),
    async run(call) {
      const { destroyApp, isOccupied } = await import('../deploy/flows/create-destroy.ts');
      const { name, paths } = call.app;
      if (!(call.options.purge ? isOccupied(call.app) || existsSync(paths.backups) : appExists(call.app)))
        throw new PaasError(`there is no app named ${name}`);
      if (call.options.purge) assertConfirmed(call, `this would delete the data of ${name} for good`);
      await change(call, (held) => destroyApp(held, Boolean(call.options.purge || parentOf(name))));
      print(`Destroyed ${name}.`);
      if (existsSync(paths.dataFolder))
        print(`Its data is kept in ${paths.data}; a new app named ${name} gets it back.`);
    },
  },
];

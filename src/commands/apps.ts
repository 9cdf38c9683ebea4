import { existsSync } from 'node:fs';
import { urlOf } from '../deploy/announce.ts';
import { explain } from '../errors.ts';
import { installedRouting } from '../nginx/installed.ts';
import { type App, readAppState } from '../state/app.ts';
import { table } from '../text/format.ts';
import { change, type Command, JSON_OPTION, print, printListing } from './command.ts';

interface AppRow {
  name: string;
  state: 'running' | 'stopped' | 'new' | 'broken';
  release: number | null;
  urls: string[];
  error?: string;
}

function toRow(app: App): AppRow {
  try {
    const { live, stopped } = readAppState(app);
    const routing = installedRouting(app);
    const urls = routing?.mounts.map((mount) => urlOf(app.host, mount, routing.httpsOnly)) ?? [];
    return {
      name: app.name,
      state: !live ? 'new' : stopped ? 'stopped' : 'running',
      release: live?.release ?? null,
      urls,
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
    run(call) {
      const apps = call.apps.map(toRow);
      const rows = apps.map((app) => [
        app.name,
        app.state,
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
    usage: 'destroy <app>',
    summary: 'Remove an app, but keep its DATA_ROOT',
    on: 'app',
    async run(call) {
      const { destroyApp } = await import('../deploy/lifecycle.ts');
      const { name, paths } = call.app;
      await change(call, (held) => destroyApp(held, false));
      print(`Destroyed ${name}.`);
      if (existsSync(paths.dataGate))
        print(`Its data is kept in ${paths.data}; a new app named ${name} gets it back.`);
    },
  },
];

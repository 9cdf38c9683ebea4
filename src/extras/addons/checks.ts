import { existsSync } from 'node:fs';
import { appScript } from '../../deploy/as-app/app-user.ts';
import { isInFlux } from '../../deploy/change/change.ts';
import { supervisorOf } from '../../host/supervisor/index.ts';
import { unitName } from '../../host/supervisor/systemd/names.ts';
import { shellQuote } from '../../lib/text/shell.ts';
import { type Check, checkEachApp, type Fault } from '../../server/doctor/finding.ts';
import { type App, withOwnData } from '../../state/app.ts';
import { type Host, typed } from '../../state/host.ts';
import { hasPostgres } from './kinds/postgres.ts';
import { type Addon, addonInstance, readAddons } from './records.ts';
import { postgresVersions } from './replace/replace.ts';
import { runScript } from './servers.ts';

async function versionFaults(app: App, addon: Addon): Promise<Fault[]> {
  const { own, newest } = await postgresVersions(app, addon);
  const upgrade = typed(app.host, `addons:upgrade ${app.name}`);
  if (!hasPostgres(own))
    return [
      {
        problem: `${app.name} needs PostgreSQL ${own}, which is no longer installed`,
        fix: `As root, run: apt-get install postgresql-${own}\nIf the distribution has dropped it, PostgreSQL's own apt repository has it.`,
      },
    ];
  const problem = `${app.name} has PostgreSQL ${own}, and ${newest} is installed`;
  return own < newest ? [{ problem, fix: `Run: ${upgrade}`, isNote: true }] : [];
}

/** An index on text is sorted by the C library or ICU that built it, and may miss rows under another. */
async function collationFaults(app: App, addon: Addon): Promise<Fault[]> {
  const connect = typed(app.host, `addons:connect ${app.name} postgres`);
  const rows = await runScript(withOwnData(app), addon, 'changed_collations').catch(() => '');
  return rows
    .split('\n')
    .filter(Boolean)
    .map((row) => {
      const { database, changed } = JSON.parse(row) as { database: string; changed: string[] };
      const repairs = [`REINDEX DATABASE ${database};`, ...changed].join(' ');
      return {
        problem: `the sort order of text has a new version since the database ${database} of ${app.name} was made, so its indexes may miss rows`,
        fix: `Run: ${connect}\nAnd give it: \\connect ${database} \\\\ ${repairs}`,
      };
    });
}

/** An upgrade of packages restarts no add-on, since the app would lose its connections. */
async function replacedNotes(app: App, addon: Addon, pid: number): Promise<Fault[]> {
  const program = await appScript(app, '', 'readlink', `/proc/${pid}/exe`).catch(() => '');
  if (!program.trimEnd().endsWith(' (deleted)')) return [];
  const fix =
    app.host.supervisor === 'systemd'
      ? `As root, run: systemctl restart ${shellQuote(unitName(app, addonInstance(addon)))}`
      : 'Start paas serve again.';
  const problem = `${addon.name} of ${app.name} still runs a program that an upgrade has replaced`;
  return [{ problem, fix, isNote: true }];
}

async function addonFaults(app: App): Promise<Fault[]> {
  const faults: Fault[] = [];
  for (const addon of isInFlux(app) || !existsSync(app.paths.launch) ? [] : readAddons(app)) {
    const [status] = await supervisorOf(app.host).status(app, [addonInstance(addon)]);
    if (addon.name === 'postgres') faults.push(...(await versionFaults(app, addon)));
    if (!status?.pid) continue;
    if (addon.name === 'postgres') faults.push(...(await collationFaults(app, addon)));
    faults.push(...(await replacedNotes(app, addon, status.pid)));
  }
  return faults;
}

export const addonChecks = (host: Host): Check[] => [checkEachApp(host, 'addons', addonFaults)];

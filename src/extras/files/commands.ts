import type { Call, Command } from '../../commands/kit/command.ts';
import { ExitStatus } from '../../lib/errors.ts';
import { runAttached } from '../../lib/system/exec.ts';
import { appExists, appNamed } from '../../state/app.ts';
import { audit } from '../../state/audit.ts';
import { foldersOf } from './places.ts';
import type { Transfer } from './program.ts';
import { parseRsync, parseScp } from './requests.ts';

function copyCommand(program: string, parse: (words: string[]) => Transfer): Command {
  return {
    usage: `${program} <app>`,
    summary: '',
    raw: true,
    on: 'app',
    appIn: (words) => parse(words).places[0]?.app ?? '',
    audit: ({ args }) => (parse(args).sends ? 'download' : 'upload'),
    async run({ app, args }) {
      const { transferCommand } = await import('./program.ts');
      throw new ExitStatus(
        await runAttached(await transferCommand(app, foldersOf(app), parse(args)), { cwd: '/' }),
      );
    },
  };
}

/** One session may reach several apps, and each of them gets its line in the audit log. */
async function serveSftp({ host, access }: Call): Promise<void> {
  const { SftpSession } = await import('./sftp/session.ts');
  const finishers = new Map<string, ReturnType<typeof audit>>();
  const admit = (app: string): void => {
    const current = access.reread(host);
    if (!finishers.has(app) && (!current.allows(app) || appExists(appNamed(host, app))))
      finishers.set(app, audit(host, { key: access.key, command: 'sftp', app, detail: '' }));
    current.assertAllows(app);
  };
  try {
    await new SftpSession(host, () => access.reread(host), admit).serve(process.stdin, process.stdout);
  } finally {
    for (const [app, finish] of finishers) finish(access.allows(app) ? 'ok' : 'denied');
  }
}

/** What the clients of these programs send. */
export const fileCommands: Command[] = [
  copyCommand('scp', parseScp),
  copyCommand('rsync', parseRsync),
  { usage: 'sftp', summary: '', raw: true, on: 'nothing', audit: false, run: serveSftp },
];

import { ExitStatus } from '../lib/errors.ts';
import { Reporter } from '../lib/text/reporter.ts';
import type { Command } from './kit/command.ts';

export const gitCommands: Command[] = [
  {
    usage: 'git-receive-pack <app>',
    summary: '',
    on: 'app',
    mayBeNew: true,
    async run(call) {
      const { receivePush } = await import('../deploy/flows/push.ts');
      // stdout carries git's protocol.
      const report = new Reporter((chunk) => void process.stderr.write(chunk));
      await receivePush({ app: call.app, access: call.access, what: 'git push', report });
    },
  },
  {
    usage: 'git-upload-pack <app>',
    summary: '',
    on: 'app',
    async run({ app }) {
      const { uploadPack } = await import('../host/git/transport.ts');
      throw new ExitStatus(await uploadPack(app.paths.repo));
    },
  },
];

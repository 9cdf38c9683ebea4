import { ExitStatus, PaasError } from '../lib/errors.ts';
import { shellJoin } from '../lib/text/shell.ts';
import type { AppCall, Command } from './kit/command.ts';

/** One word is a script. Several are left as they came over SSH, so that bash sees their quotes and pipes. */
function shellCommand({ args, line }: AppCall): string {
  const words = args[0] === '--' ? args.slice(1) : args;
  if (words.length === 0)
    throw new PaasError('there is no command to run', 'For a shell: ssh -t HOST run APP bash');
  if (words.length === 1) return words[0] ?? '';
  return line?.replace(/^\s*\S+\s+(--\s+)?\S+\s+(--\s+)?/, '') ?? shellJoin(words);
}

export const runCommands: Command[] = [
  {
    usage: 'run <app> <command...>',
    summary: "Run a command, or a Procfile entry, in the app's environment",
    passThrough: true,
    on: 'app',
    audit: ({ args }) => /^[\w./-]+(?=\s|$)/.exec(args.find((word) => word !== '--') ?? '')?.[0] ?? '',
    async run(call) {
      const { runInApp } = await import('../deploy/flows/run.ts');
      throw new ExitStatus(await runInApp(call.app, shellCommand(call), call.args[0] === '--'));
    },
  },
];

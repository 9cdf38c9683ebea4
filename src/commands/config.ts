import { nameProblem } from '../env/limits.ts';
import { PaasError } from '../lib/errors.ts';
import { didYouMean } from '../lib/text/suggest.ts';
import type { Mount } from '../nginx/routing.ts';
import { readAppState } from '../state/app.ts';
import { typed } from '../state/host.ts';
import type { Variables } from '../state/names.ts';
import { liveRecord, requireLiveRecord } from '../state/releases.ts';
import {
  type AppCall,
  type Call,
  change,
  type Command,
  JSON_OPTION,
  printListing,
  readStdin,
  warn,
} from './kit/command.ts';

const NO_RESTART: [string, string] = [
  '--no-restart',
  'save it now, and apply it at the next restart or deploy',
];

const PREVIEWS: [string, string] = [
  '--previews',
  "the config that this app's previews get, instead of its own",
];

function configOf(call: AppCall): Variables {
  return readAppState(call.app)[call.options.previews ? 'previewConfig' : 'config'];
}

function printVariables(call: AppCall, variables: Variables): void {
  const sorted = Object.entries(variables).sort(([one], [other]) => (one < other ? -1 : 1));
  printListing(call, Object.fromEntries(sorted), () => sorted.map((pair) => pair.join('=')).join('\n'));
}

export async function editConfig(
  call: AppCall,
  edit: (config: Variables) => Variables,
  named?: Mount[],
): Promise<void> {
  const [{ changeConfig, changePreviewConfig }, { createIfMissing }] = await Promise.all([
    import('../deploy/flows/config.ts'),
    import('../deploy/flows/create-destroy.ts'),
  ]);
  await change(call, async (held) => {
    if (await createIfMissing(call.app))
      held.report.warn(`there was no app named ${call.app.name}, so it was created.`);
    if (call.options.previews) return changePreviewConfig(held, edit);
    await changeConfig(held, edit, call.options.restart !== false, named);
  });
}

/** Errors give a word's position and never the word, which may be part of a secret. */
export function parsePairs(args: string[], advise: (example: string) => string): Variables {
  const pairs: Variables = {};
  for (const [index, word] of args.entries()) {
    const name = word.slice(0, Math.max(word.indexOf('='), 0));
    const problem = word.includes('=') ? nameProblem(name) : 'it has no =';
    if (problem) {
      throw new PaasError(
        `word ${index + 1} after the app is not NAME=value (${problem}), so nothing was changed`,
        advise(`${Object.keys(pairs).at(-1) ?? 'NAME'}='two words'`),
      );
    }
    pairs[name] = word.slice(name.length + 1);
  }
  return pairs;
}

/** Nothing if a word is not NAME=value: then some may be parts of a secret. */
function namesSet({ args }: Call): string {
  const names = args.map((word) => /^(\w+)=/.exec(word)?.[1]);
  return names.includes(undefined) ? '' : names.join(' ');
}

export const configCommands: Command[] = [
  {
    usage: 'config <app>',
    summary: 'Show what was set with config:set',
    options: [PREVIEWS, JSON_OPTION],
    on: 'app',
    run: (call) => printVariables(call, configOf(call)),
  },
  {
    usage: 'config:get <app> <name>',
    summary: 'Show one value',
    options: [JSON_OPTION],
    on: 'app',
    audit: ({ args }) => args.filter((name) => !nameProblem(name)).join(' '),
    run(call) {
      const [name = ''] = call.args;
      const state = readAppState(call.app);
      const release = liveRecord(call.app, state)?.release;
      const fromElsewhere = Object.entries(release?.environment ?? {}).filter(
        ([key]) => release?.config[key] === undefined,
      );
      const known = new Map([...fromElsewhere, ...Object.entries(state.config)]);
      const value = known.get(name);
      if (value === undefined)
        throw new PaasError(`${name} is not set`, didYouMean(name, known.keys()).trim());
      process.stdout.write(`${call.options.json ? JSON.stringify(value) : value}\n`);
    },
  },
  {
    usage: 'config:set <app> <NAME=value...>',
    summary: 'Set values and release them',
    options: [NO_RESTART, PREVIEWS],
    passThrough: true,
    on: 'app',
    audit: namesSet,
    mayBeNew: true,
    run(call) {
      const pairs = parsePairs(call.args, (pair) => {
        const example = typed(call.host, `"config:set ${call.app.name} ${pair}"`);
        return `ssh removes one layer of quotes. A value with spaces needs two:\n  ${example}`;
      });
      return editConfig(call, (config) => ({ ...config, ...pairs }));
    },
  },
  {
    usage: 'config:unset <app> <names...>',
    summary: 'Remove values and release that',
    options: [NO_RESTART, PREVIEWS],
    on: 'app',
    audit: ({ args }) => args.filter((name) => !nameProblem(name)).join(' '),
    run: (call) =>
      editConfig(call, (config) => {
        for (const name of call.args.filter((asked) => !Object.hasOwn(config, asked))) {
          warn(`${name} was not set with config:set. ${didYouMean(name, Object.keys(config))}`.trim());
        }
        return Object.fromEntries(Object.entries(config).filter(([name]) => !call.args.includes(name)));
      }),
  },
  {
    usage: 'config:import <app>',
    summary: 'Set values from dotenv or JSON on stdin, as one release',
    options: [NO_RESTART, PREVIEWS],
    on: 'app',
    mayBeNew: true,
    async run(call) {
      const { importConfig } = await import('../env/transfer.ts');
      const imported = importConfig('stdin', await readStdin('the config'), warn);
      call.setAuditDetail(Object.keys(imported).join(' '));
      await editConfig(call, (config) => ({ ...config, ...imported }));
    },
  },
  {
    usage: 'config:export <app>',
    summary: 'Print the config in the form that config:import reads',
    options: [JSON_OPTION],
    on: 'app',
    async run(call) {
      const { exportConfig } = await import('../env/transfer.ts');
      const { config } = readAppState(call.app);
      printListing(call, config, () => exportConfig(config).slice(0, -1));
    },
  },
  {
    usage: 'config:live <app>',
    summary: "Show the live release's whole environment",
    options: [JSON_OPTION],
    on: 'app',
    run: (call) =>
      printVariables(call, requireLiveRecord(call.app, readAppState(call.app)).release.environment),
  },
];

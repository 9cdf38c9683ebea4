import type { Change } from '../../deploy/change/change.ts';
import { counts, type Parser, seconds, serviceCounts } from '../../env/values.ts';
import type { Access } from '../../host/ssh/access.ts';
import { Expected, PaasError } from '../../lib/errors.ts';
import { Reporter } from '../../lib/text/reporter.ts';
import { MAX_FILE_BYTES } from '../../lib/text/user-file.ts';
import type { App } from '../../state/app.ts';
import type { Host } from '../../state/host.ts';

/** Who is asking. */
export interface Session {
  host: Host;
  access: Access;
  /** The command as it came over SSH; undefined on the server's own command line. */
  line?: string;
}

export type Options = Record<string, string | boolean | string[] | undefined>;

export interface Syntax {
  /** In commander's notation: `ps:scale <app> [counts...]`. */
  usage: string;
  summary: string;
  /** A flag that ends in `...>` may be given several times. */
  options?: [flags: string, about: string][];
  /** Words after the app's name are data, even those that look like options. */
  passThrough?: boolean;
}

export interface Call extends Session {
  verb: string;
  /** After the app's name, if the command takes one. */
  args: string[];
  options: Options;
  /** For what the audit log should say of input that comes on stdin. */
  setAuditDetail(detail: string): void;
}

export interface AppCall extends Call {
  app: App;
}

type Run<C> = (call: C) => Promise<void> | void;

/** `on` says what a command works on, which decides who may use it. `apps` is the one named, or else all. */
export type Command = Syntax & {
  /** What the audit log says beside the verb and the app; by default nothing. False for listings without secrets. */
  audit?: false | ((call: Call) => string);
  /** For one on an app that also concerns the server. */
  needsAdmin?: boolean;
  /** Its words are not parsed. */
  raw?: boolean;
  /** Finds the app's name in words that do not begin with it. */
  appIn?: (words: string[]) => string;
} & (
    | { on: 'app'; mayBeNew?: boolean; run: Run<AppCall> }
    | { on: 'apps'; mayBeNew?: boolean; run: Run<Call & { apps: App[]; named: boolean }> }
    | { on: 'nothing'; run: Run<Call> }
    | { on: 'server'; run: Run<Call> }
  );

export interface LocalCall {
  root: string | undefined;
  remoteName?: string;
  args: string[];
  options: Options;
}

export interface LocalCommand extends Syntax {
  run(call: LocalCall): Promise<void>;
}

export const JSON_OPTION: [string, string] = ['--json', 'print JSON'];

export const CONFIRM_OPTION: [string, string] = [
  '--confirm <app>',
  "the app's name, to show that you mean it",
];

/** For a command whose arguments are never secret. */
export const withArguments = ({ args }: Call): string => args.join(' ');

export const verbOf = ({ usage }: Syntax): string => usage.split(' ')[0] ?? '';

export function print(text: string): void {
  process.stdout.write(`${text}\n`);
}

export function warn(text: string): void {
  process.stderr.write(`warning: ${text}\n`);
}

export function parseArgument<T>(what: string, parse: Parser<T>, text: string): T {
  try {
    return parse(text);
  } catch (error) {
    throw error instanceof Expected ? new PaasError(`${what} must be ${error.message}`) : error;
  }
}

export const parseCounts = (words: string[], ofServices = false): Record<string, number> =>
  parseArgument('each word', ofServices ? serviceCounts : counts, words.join(' '));

export function assertConfirmed({ app, options }: AppCall, consequence: string): void {
  if (options.confirm !== app.name)
    throw new PaasError(consequence, `If you mean it, add: --confirm ${app.name}`);
}

export function printListing(call: Call, data: unknown, asText: () => string): void {
  const text = call.options.json ? JSON.stringify(data, null, 2) : asText();
  if (text) print(text);
}

/** Runs `work` under the app's lock. The deploy code loads here, so listings start without it. */
export async function change<T>(
  call: AppCall,
  work: (change: Change) => Promise<T>,
  report = new Reporter(),
): Promise<T> {
  const { changeApp } = await import('../../deploy/recovery/change-app.ts');
  return changeApp({ app: call.app, access: call.access, what: call.verb, report }, work);
}

export async function readStdin(what: string): Promise<Buffer> {
  if (process.stdin.isTTY) throw new PaasError(`${what} is read from stdin`, 'End the command with: < FILE');
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of process.stdin as AsyncIterable<Buffer>) {
    size += chunk.length;
    if (size > MAX_FILE_BYTES) throw new PaasError(`${what} is larger than the limit of 1 MB`);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

export function startTime({ options: { since } }: Call): number {
  if (typeof since !== 'string') return 0;
  const date = /^\d{4}-\d\d-\d\d/.test(since) ? Date.parse(since) : NaN;
  return (
    date ||
    Date.now() -
      parseArgument('--since, if it is not a date such as 2030-01-31T12:00Z,', seconds, since) * 1000
  );
}

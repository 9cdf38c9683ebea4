import { join } from 'node:path';
import * as v from 'valibot';
import { shellCall } from '../../deploy/as-app/app-user.ts';
import { runJob } from '../../deploy/as-app/lifeline.ts';
import type { Change } from '../../deploy/change/change.ts';
import { KILLED, KILLED_CAUSE } from '../../deploy/change/failure.ts';
import { PaasError } from '../../lib/errors.ts';
import { findExecutable, SYSTEM_PATH } from '../../lib/system/exec.ts';
import { coloursOnly } from '../../lib/text/terminal.ts';
import type { Host } from '../../state/host.ts';
import script from './micromamba.sh?raw';

/** In the store, beside the toolchains. */
export const SCRATCH = '.scratch';

const Log = v.object({ log_history: v.array(v.object({ level: v.string(), message: v.string() })) });
const Found = v.object({
  result: v.object({ pkgs: v.array(v.object({ name: v.string(), version: v.string() })) }),
});

/** The server's own goes before the one that `setup` has fetched. */
export const findMicromamba = ({ path, paths }: Host): string | undefined =>
  findExecutable('micromamba', `${path}:${paths.bin}`);

function parsed<Schema extends v.GenericSchema>(
  schema: Schema,
  output: string,
): v.InferOutput<Schema> | undefined {
  try {
    return v.parse(schema, JSON.parse(output.slice(output.indexOf('{'), output.lastIndexOf('}') + 1)));
  } catch {
    return undefined;
  }
}

/** Its first error names the cause, and the later ones only that it gave up. */
function complaintIn(output: string): string {
  const entries = parsed(Log, output)?.log_history ?? [];
  const cause = entries.find(({ level }) => level === 'error' || level === 'critical') ?? entries.at(-1);
  return coloursOnly(cause?.message ?? output.slice(-1000)).trim();
}

async function micromamba(
  { app, signal }: Change,
  failure: string,
  name: string,
  ...args: string[]
): Promise<string> {
  const { host } = app;
  const program = findMicromamba(host);
  if (!program)
    throw new PaasError(
      'the server has no micromamba',
      'As root on the server, run: paas setup --toolchains',
    );
  const environment = {
    ...host.variables,
    ...{ PATH: SYSTEM_PATH, HOME: join(host.paths.toolchains, SCRATCH), LANG: 'C.UTF-8' },
    ...{ MICROMAMBA: program, CHANNEL: host.toolchains?.channel ?? 'conda-forge' },
  };
  const chunks: Buffer[] = [];
  const invocation = { argv: shellCall(script, name, ...args), folder: '/', environment };
  const status = await runJob(
    app,
    'toolchain',
    invocation,
    (chunk) => void chunks.push(Buffer.from(chunk)),
    signal,
  );
  const output = Buffer.concat(chunks).toString();
  if (status === 0) return output;
  if (status === KILLED || /^Killed$/m.test(output)) throw new PaasError(failure, KILLED_CAUSE);
  const complaint = complaintIn(output);
  throw new PaasError(
    `${failure}: ${complaint}`,
    /Could not solve/.test(complaint)
      ? "The names and versions are conda-forge's, which may differ from Debian's."
      : 'Check that the server can reach conda-forge and has free space, then try again.',
  );
}

/** The released versions of a package for this server's processor. */
export async function searchVersions(change: Change, name: string): Promise<string[]> {
  const failure = `micromamba could not look up ${name}`;
  const found = parsed(Found, await micromamba(change, failure, 'search', name));
  if (!found)
    throw new PaasError(`${failure}: its answer is not that of micromamba 2`, 'Upgrade it on the server.');
  const versions = found.result.pkgs.flatMap((one) => (one.name === name ? one.version : []));
  return [...new Set(versions)].filter((version) => /^\d+(\.\d+)*$/.test(version));
}

export async function createEnvironment(
  change: Change,
  folder: string,
  what: string,
  args: string[],
): Promise<void> {
  await micromamba(change, `micromamba could not install ${what}`, 'create', folder, ...args);
}

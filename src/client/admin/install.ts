import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import type { Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { readKeyFiles } from '../../host/ssh/public-key.ts';
import { ExitStatus, PaasError } from '../../lib/errors.ts';
import { exitStatus } from '../../lib/system/exec.ts';
import { listFolder } from '../../lib/system/files.ts';
import { formatBytes } from '../../lib/text/format.ts';
import { progressMeter } from '../../lib/text/progress.ts';
import type { Reporter } from '../../lib/text/reporter.ts';
import { compareVersions, FIRST_VERSION, VERSION } from '../../lib/text/version.ts';
import { OLDEST_NODE } from '../../server/setup/node.ts';
import { type HostOptions, UNTRIED_STATUS } from '../../server/setup/options.ts';
import { ownScript } from '../../server/setup/program.ts';
import script from './install.sh?raw';
import { SSH_FAILED } from './login.ts';
import type { Server } from './look.ts';
import { nodeFor } from './node.ts';
import { ownKey } from './own-key.ts';

const FILE_OPTIONS = ['acmeRootFile', 'backupPasswordFile', 'backupEnvFile'] as const;
const PIECE_BYTES = 64 * 1024;

export function assertNotNewer({ settings, login }: Server): void {
  if (compareVersions(settings?.version ?? FIRST_VERSION, VERSION) <= 0) return;
  throw new PaasError(
    `${login.name} has paas ${settings?.version}, and this is the older ${VERSION}`,
    'Upgrade paas on your own machine first.',
  );
}

/**
 * The files that the options name are on this machine, so they go along, and the options then name the copies.
 * An empty list of keys stands for the user's own.
 */
async function optionFiles(
  server: Server,
  options: Partial<HostOptions>,
): Promise<Record<string, Buffer | string>> {
  const given = (await readKeyFiles(options.keyFiles ?? [])).map((key) => `${key.publicKey} ${key.comment}`);
  const keys = given.length > 0 || !options.keyFiles ? given : [(await ownKey(server)) ?? []].flat();
  if (keys.length === 0 && !server.settings)
    throw new PaasError('you have no SSH key to push with', 'Make one with ssh-keygen, or add --key FILE.');
  const files: Record<string, Buffer | string> = { 'keys.pub': keys.join('\n') };
  const sent: Partial<HostOptions> = { ...options, keyFiles: keys.length > 0 ? ['keys.pub'] : [] };
  for (const name of FILE_OPTIONS) {
    const file = options[name];
    if (!file) continue;
    try {
      files[(sent[name] = `your${file}`)] = readFileSync(file);
    } catch {
      throw new PaasError(`cannot read ${file}`, 'Name a file on this machine.');
    }
  }
  return { ...files, 'options.json': JSON.stringify(sent) };
}

async function send(files: Record<string, Buffer | string>, to: Writable): Promise<void> {
  const archive = (await import('tar-stream')).pack();
  for (const [name, content] of Object.entries(files))
    archive.entry({ name, mode: name.startsWith('dist/') ? 0o755 : 0o600 }, content);
  archive.finalize();
  const meter = progressMeter('Sent', false);
  async function* inPieces(): AsyncIterable<Buffer> {
    for await (const chunk of archive as AsyncIterable<Buffer>) {
      for (let at = 0; at < chunk.length; at += PIECE_BYTES) {
        yield chunk.subarray(at, at + PIECE_BYTES);
        meter.add(Math.min(PIECE_BYTES, chunk.length - at));
      }
    }
  }
  // If the server stops reading, its status tells why.
  await pipeline(inPieces, to).catch(() => {});
  meter.finish();
}

/** Sends this very program to the server, and runs its `setup` there. Returns whether that could try all that a push needs. */
export async function installOn(
  server: Server,
  options: Partial<HostOptions>,
  report: Reporter,
  nodeMajor?: number,
): Promise<boolean> {
  const { login, settings, node } = server;
  assertNotNewer(server);
  const before = settings && (settings.version ?? FIRST_VERSION);
  if (before && before !== VERSION) report.info(`It has paas ${before}, and gets ${VERSION}.`);
  const built = dirname(ownScript());
  const program = listFolder(built).filter((name) => name.endsWith('.cjs'));
  const files = {
    ...(await optionFiles(server, options)),
    ...Object.fromEntries(program.map((name) => [`dist/${name}`, readFileSync(join(built, name))])),
    ...(await nodeFor(server, report, nodeMajor)),
  };
  const size = Object.values(files).reduce((sum, content) => sum + content.length, 0);
  report.step(`Sending paas ${VERSION} to ${login.name} (${formatBytes(size)})`);
  const child = login.start(script, [node?.path ?? '', OLDEST_NODE], 'inherit');
  const [status] = await Promise.all([exitStatus(child), send(files, child.stdin as Writable)]);
  if (status === SSH_FAILED)
    throw new PaasError(`the connection to ${login.name} was lost`, 'Run this again.');
  if (status !== 0 && status !== UNTRIED_STATUS) throw new ExitStatus(1);
  return status === 0;
}

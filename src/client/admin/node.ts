import { mkdtempSync, readFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { INSTALL_FOLDER } from '../../host/supervisor/systemd/names.ts';
import { explain, PaasError } from '../../lib/errors.ts';
import { tryExec } from '../../lib/system/exec.ts';
import { remove } from '../../lib/system/files.ts';
import type { Reporter } from '../../lib/text/reporter.ts';
import { compareVersions, majorOf } from '../../lib/text/version.ts';
import { nodeBuild } from '../../runtimes/javascript/builds.ts';
import { OLDEST_NODE } from '../../server/setup/node.ts';
import type { Server } from './look.ts';

/** The last with a build for 32-bit ARM. */
const USUAL_MAJOR = 22;
const NODE_ARCHITECTURES: Record<string, string> = {
  amd64: 'x64',
  armhf: 'arm',
  i386: 'ia32',
  ppc64el: 'ppc64le',
};

async function npm(folder: string, ...args: string[]): Promise<string> {
  const quick = ['--fetch-retries=1', '--fetch-retry-mintimeout=1000', '--loglevel=error'];
  const { status, stdout, stderr } = await tryExec(['npm', ...args, ...quick], { cwd: folder });
  if (status === 0) return stdout.toString().trim();
  const lines = stderr.split('\n').map((line) => line.replace(/^npm (error|ERR!) */, ''));
  throw new PaasError(`npm says: ${lines.find((line) => !/^(code|syscall|errno) |^$/.test(line)) ?? stderr}`);
}

/**
 * Node and npm for a server that has none, or only a copy in our folder, which nothing else updates. They come through
 * this machine's npm, which checks their sums. Empty if they are not needed, or cannot be had.
 */
export async function nodeFor(
  { node, architecture }: Server,
  report: Reporter,
  wantedMajor: number = USUAL_MAJOR,
): Promise<Record<string, Buffer>> {
  if (node && !node.path.startsWith(`${INSTALL_FOLDER}/`)) return {};
  const major = node ? majorOf(node.version) : wantedMajor;
  const name = nodeBuild(NODE_ARCHITECTURES[architecture] ?? architecture);
  const folder = mkdtempSync(join(tmpdir(), 'paas-node-'));
  const pack = async (spec: string): Promise<Buffer> =>
    readFileSync(join(folder, (await npm(folder, 'pack', spec)).split('\n').at(-1) ?? ''));
  try {
    const versions =
      (await npm(folder, 'view', '--json', name, 'versions')).match(/(?<=")\d+\.\d+\.\d+(?=")/g) ?? [];
    const newest =
      versions
        .filter((one) => majorOf(one) === major)
        .sort(compareVersions)
        .at(-1) ?? '0';
    if (node && compareVersions(newest, node.version) <= 0) return {};
    if (compareVersions(newest, OLDEST_NODE) < 0) throw new PaasError(`npm has no ${name} of that version`);
    report.step(`Fetching Node ${newest} for the server`);
    return {
      'node.tgz': await pack(`${name}@${newest}`),
      'npm.tgz': await pack(major > 22 ? 'npm@11' : 'npm@10'),
    };
  } catch (error) {
    const instead = node ? `The server keeps ${node.version}.` : "The distribution's own is tried instead.";
    report.warn(`cannot get Node ${major}: ${explain(error).message}\n${instead}`);
    return {};
  } finally {
    remove(folder);
  }
}

import { createHash } from 'node:crypto';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { INSTALLER } from '../../host/supervisor/systemd/names.ts';
import { explain, PaasError } from '../../lib/errors.ts';
import { ensureSystemUser, requireUser } from '../../lib/system/accounts.ts';
import { tryExec } from '../../lib/system/exec.ts';
import { ensureFolder, type Ownership, writeAtomic } from '../../lib/system/files.ts';
import type { Reporter } from '../../lib/text/reporter.ts';
import { majorOf } from '../../lib/text/version.ts';
import type { SetupStep } from '../../server/setup/options.ts';
import type { Host } from '../../state/host.ts';
import { findMicromamba } from './micromamba.ts';

const RELEASE = 'https://github.com/mamba-org/micromamba-releases/releases/download/2.9.0-0';
const DOWNLOAD_TIMEOUT_MS = 600_000;

/** By Node's name for the processor. The sums are here, since one that came with the file would prove little. */
const BUILDS: Record<string, { file: string; sha256: string }> = {
  x64: {
    file: 'micromamba-linux-64',
    sha256: '366cd9cd8be14df1ab8ed50352a82111082a36686b2d389fdb79a92c3fafb3e3',
  },
  arm64: {
    file: 'micromamba-linux-aarch64',
    sha256: '9f93b974adcb4d166996af969b6cd371287d1a3e52733704727884d9b74cb7a7',
  },
};

const BY_HAND = 'Put micromamba 2 in /usr/local/bin, then run this again.';

async function download(url: string): Promise<Buffer> {
  try {
    const response = await fetch(url, { signal: AbortSignal.timeout(DOWNLOAD_TIMEOUT_MS) });
    if (!response.ok) throw new PaasError(`status ${response.status}`);
    return Buffer.from(await response.arrayBuffer());
  } catch (error) {
    throw new PaasError(`cannot fetch ${url}: ${explain((error as Error).cause ?? error).message}`, BY_HAND);
  }
}

async function provideMicromamba(host: Host, report: Reporter): Promise<void> {
  const build = BUILDS[process.arch];
  if (build && !findMicromamba(host)) {
    report.step('Fetching micromamba');
    const url = `${host.toolchains?.micromambaUrl ?? RELEASE}/${build.file}`;
    const program = await download(url);
    if (createHash('sha256').update(program).digest('hex') !== build.sha256)
      throw new PaasError(
        `${url} does not have the checksum of micromamba 2.9.0, and was not installed`,
        BY_HAND,
      );
    writeAtomic(join(host.paths.bin, 'micromamba'), program, { mode: 0o755 });
  }
  const program = findMicromamba(host) ?? 'micromamba';
  const version = (await tryExec([program, '--version'])).stdout.toString().trim();
  if (!(majorOf(version) >= 2))
    throw new PaasError(`${program} ${version ? `is version ${version}` : 'does not start'}`, BY_HAND);
}

async function createStore({ supervisor, toolchains, paths }: Host, account: Ownership): Promise<void> {
  if (supervisor !== 'systemd' || !toolchains) return ensureFolder(paths.toolchains, 0o755, account);
  await ensureSystemUser(INSTALLER, { home: paths.toolchains, login: ['--shell', '/usr/sbin/nologin'] });
  // The sticky bit lets the installer add folders, and keeps it from those that the account has taken over.
  ensureFolder(paths.toolchains, 0o1775, { uid: account.uid, gid: requireUser(INSTALLER).gid });
}

export const setUpToolchains: SetupStep = ({ toolchains }, _earlier, report) => {
  if (toolchains && !Object.hasOwn(BUILDS, process.arch))
    throw new PaasError(
      `conda-forge has no toolchains for this server's processor (${process.arch})`,
      'Leave out --toolchains. A Dockerfile can bring any version.',
    );
  return {
    // For native extensions.
    programs: toolchains ? ['g++', 'make', 'pkg-config'] : [],
    async connect(host, account) {
      if (host.toolchains || existsSync(host.paths.toolchains)) await createStore(host, account);
      if (host.toolchains) await provideMicromamba(host, report);
    },
  };
};

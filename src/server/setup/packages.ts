import { PaasError } from '../../lib/errors.ts';
import { exitStatus, findExecutable, start, SYSTEM_PATH } from '../../lib/system/exec.ts';
import type { Reporter } from '../../lib/text/reporter.ts';

const PACKAGES = {
  git: 'git',
  sshd: 'openssh-server',
  // After Debian 13, the server's package no longer brings it.
  ssh: 'openssh-client',
  nginx: 'nginx',
  sudo: 'sudo',
  restic: 'restic',
  nft: 'nftables',
  'g++': 'g++',
  make: 'make',
  'pkg-config': 'pkg-config',
};

export const APT_GET = [
  'env',
  'DEBIAN_FRONTEND=noninteractive',
  'apt-get',
  '-q',
  '-o',
  'DPkg::Lock::Timeout=300',
];

export type Needed = keyof typeof PACKAGES;

export function missingPackages(commands: Needed[], path: string = SYSTEM_PATH): string[] {
  return commands.filter((command) => !findExecutable(command, path)).map((command) => PACKAGES[command]);
}

/** Uses the network only when something is missing. */
export function installMissingPackages(report: Reporter, commands: Needed[]): Promise<void> {
  return installPackages(report, missingPackages(commands));
}

export async function installPackages(
  report: Reporter,
  missing: string[],
  flags: string[] = [],
): Promise<void> {
  if (missing.length === 0) return;
  report.step(`Installing ${missing.join(', ')}`);
  const apt = (...args: string[]): Promise<number> =>
    exitStatus(start([...APT_GET, ...args], { stdio: ['ignore', 'inherit', 'inherit'] }));
  await apt('update');
  if ((await apt('install', '-y', ...flags, ...missing)) !== 0) {
    throw new PaasError(
      `apt-get could not install ${missing.join(', ')}`,
      'Install them, then run this again.',
    );
  }
}

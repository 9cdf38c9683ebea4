import { existsSync, mkdirSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { importConfig } from '../../env/transfer.ts';
import { asAccount } from '../../host/supervisor/account.ts';
import { ExitStatus, explain, PaasError } from '../../lib/errors.ts';
import { exec, runAttached } from '../../lib/system/exec.ts';
import { ensureFolder, type Ownership, removeForGood, writeIfChanged } from '../../lib/system/files.ts';
import { shellQuote } from '../../lib/text/shell.ts';
import { decodeUserFile, type Warn } from '../../lib/text/user-file.ts';
import type { HostOptions, SetupStep } from '../../server/setup/options.ts';
import type { Host } from '../../state/host.ts';
import { FORMAT, parseState, writeState } from '../../state/store.ts';
import { failedBy, Offsite, readOffsite, restic } from './offsite.ts';

const OFF = 'off';

export const setUpOffsite: SetupStep = (options, earlier, report) => {
  const offsite = wantedOffsite(options, earlier, report.warn);
  if (!offsite) return {};
  return {
    programs: offsite.password ? ['restic'] : [],
    connect(host, account) {
      if (offsite.password) report.step('Opening the backup repository');
      return connectOffsite(host, account, offsite, options);
    },
  };
};

/** What the options change: null for nothing, else the settings, of which `repository` may be `off`. */
function wantedOffsite(options: HostOptions, earlier: Host | undefined, warn: Warn): Offsite | null {
  const { backupRepository, backupPasswordFile, backupEnvFile } = options;
  if (!backupRepository && !backupPasswordFile && !backupEnvFile) return null;
  if (backupRepository === OFF) return { repository: OFF, password: '', variables: {} };
  const before = earlier && readOffsite(earlier);
  const repository = backupRepository ?? before?.repository;
  if (!repository)
    throw new PaasError('backups off the server need a repository', 'Add --backup-repository.');
  if (!/^(\/|[a-z0-9]+:.)/.test(repository)) {
    throw new PaasError(
      '--backup-repository must be as restic writes it',
      'For example s3:HOST/BUCKET, sftp:USER@HOST:/FOLDER or /FOLDER.',
    );
  }
  const read = (file: string): Buffer => {
    if (!existsSync(file)) throw new PaasError(`there is no file ${file}`);
    return readFileSync(file);
  };
  // As restic reads the same file.
  const password = backupPasswordFile
    ? decodeUserFile(backupPasswordFile, read(backupPasswordFile), warn).trim()
    : before?.password;
  if (!password) {
    throw new PaasError(
      backupPasswordFile ? `${backupPasswordFile} is empty` : 'the repository needs a password',
      'Add --backup-password-file FILE, and keep a copy elsewhere: no backup can be read without it.',
    );
  }
  const variables = backupEnvFile
    ? importConfig(backupEnvFile, read(backupEnvFile), warn)
    : (before?.variables ?? {});
  return { repository, password, variables };
}

/** The paas account does the work, since it is the one that must get through later. */
async function connectOffsite(
  host: Host,
  account: Ownership,
  offsite: Offsite,
  { backupRepository }: HostOptions,
): Promise<void> {
  const { repository } = offsite;
  if (repository === OFF) return removeForGood(host.paths.offsite);
  // Only a folder that root has just named: the saved one is the paas account's word.
  if (backupRepository?.startsWith('/') && !(existsSync(repository) && readdirSync(repository).length > 0)) {
    mkdirSync(join(repository, '..'), { recursive: true });
    ensureFolder(repository, 0o700, account);
  }
  const input = JSON.stringify({ format: FORMAT, ...offsite });
  if ((await runAttached(asAccount(host, 'open-repository'), { cwd: '/', input })) !== 0)
    throw new ExitStatus(1);
}

/** Opens the repository, or makes it, and only then saves the settings. */
export async function openRepository(host: Host, settings: string): Promise<void> {
  const offsite = parseState('the settings', settings, Offsite);
  const key =
    offsite.repository.startsWith('sftp:') && host.supervisor === 'systemd'
      ? await ownSshKey(host)
      : undefined;
  try {
    await restic(host, offsite, 'cat', 'config', '--no-lock').catch((error: unknown) => {
      if (!failedBy(error, 'no repository')) throw error;
      return restic(host, offsite, 'init');
    });
  } catch (error) {
    const { message, hint } = explain(error);
    const advice = failedBy(error, 'wrong password')
      ? 'Give the password that the repository was made with.'
      : key
        ? `Add this key to authorized_keys on that host, then run setup again:\n${key}`
        : /permission denied/.test(message) && offsite.repository.startsWith('/')
          ? `As root, run: chown -R paas: ${shellQuote(offsite.repository)}`
          : 'Check --backup-repository, and the variables in --backup-env-file.';
    throw new PaasError(`the backup repository cannot be used: ${message}`, hint ?? advice);
  }
  writeState(host.paths.offsite, offsite);
}

async function ownSshKey({ paths }: Host): Promise<string> {
  const key = join(paths.account, '.ssh/id_ed25519');
  ensureFolder(join(key, '..'), 0o700);
  if (!existsSync(key))
    await exec(['ssh-keygen', '-q', '-t', 'ed25519', '-N', '', '-C', 'paas backups', '-f', key]);
  const config = join(key, '../config');
  if (!existsSync(config))
    writeIfChanged(
      config,
      'BatchMode yes\nStrictHostKeyChecking accept-new\nConnectTimeout 30\nServerAliveInterval 30\n',
    );
  return (await exec(['ssh-keygen', '-y', '-f', key])).trim();
}

import { readFileSync } from 'node:fs';
import { fromRoot } from '../../host/supervisor/account.ts';
import { ACCOUNT } from '../../host/supervisor/systemd/names.ts';
import { PaasError } from '../../lib/errors.ts';
import { isExecutable, tryExec } from '../../lib/system/exec.ts';
import type { Ownership } from '../../lib/system/files.ts';
import type { Reporter } from '../../lib/text/reporter.ts';
import type { Host, HostSettings } from '../../state/host.ts';
import type { Needed } from './packages.ts';

/** What `setup` and `serve` both take. An option that is left out keeps its earlier value. */
export interface HostOptions {
  domain: string | undefined;
  keyFiles: string[];
  acmeEmail: string | undefined;
  acmeDirectory: string | undefined;
  acmeRootFile: string | undefined;
  acmeDnsHook: string | undefined;
  cloudflareIps: string | undefined;
  notifyUrl: string | undefined;
  backupRepository: string | undefined;
  backupPasswordFile: string | undefined;
  backupEnvFile: string | undefined;
  toolchains: boolean | undefined;
  condaChannel: string | undefined;
  micromambaUrl: string | undefined;
  /** Only for `setup`. */
  firewall?: boolean;
  containers?: boolean;
  appsMemory?: HostSettings['appsMemory'];
}

/** How a server tells a laptop that it is set up, and could not try all that a push needs. */
export const UNTRIED_STATUS = 10;

export function outsideServices(
  options: HostOptions,
  earlier: HostSettings | undefined,
): Pick<HostSettings, 'acme' | 'cloudflareIps' | 'toolchains'> {
  const email = options.acmeEmail ?? earlier?.acme?.email;
  if (!email && (options.acmeDirectory || options.acmeRootFile || options.acmeDnsHook))
    throw new PaasError('ACME needs an address', 'Add --acme-email.');
  const rootFile = options.acmeRootFile;
  const rootCertificate = rootFile
    ? readFileSync(rootFile, 'utf8')
        .match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g)
        ?.join('\n')
    : earlier?.acme?.rootCertificate;
  if (rootFile && !rootCertificate) throw new PaasError(`${rootFile} holds no PEM certificate`);
  const hook = options.acmeDnsHook ?? earlier?.acme?.dnsHook;
  const dnsHook = hook === 'off' ? undefined : hook;
  if (dnsHook && options.acmeDnsHook && !isExecutable(dnsHook))
    throw new PaasError(`${dnsHook} is not an executable file`, 'Check the path, and its mode.');
  return {
    acme:
      email && email !== 'off'
        ? { email, directory: options.acmeDirectory ?? earlier?.acme?.directory, rootCertificate, dnsHook }
        : undefined,
    cloudflareIps: options.cloudflareIps ?? earlier?.cloudflareIps,
    toolchains: toolchainSources(options, earlier?.toolchains),
  };
}

function toolchainSources(
  { toolchains, condaChannel, micromambaUrl }: HostOptions,
  earlier: HostSettings['toolchains'],
): HostSettings['toolchains'] {
  if (toolchains ?? earlier) {
    const chosen = (url: string | undefined): string | undefined => (url === 'off' ? undefined : url);
    return {
      channel: chosen(condaChannel ?? earlier?.channel),
      micromambaUrl: chosen(micromambaUrl ?? earlier?.micromambaUrl),
    };
  }
  if (condaChannel ?? micromambaUrl)
    throw new PaasError('that address is for toolchains', 'Add --toolchains.');
  return undefined;
}

/** Root can run it, which says nothing of the account that will. */
export async function assertAccountRunsHook({ acme }: Host): Promise<void> {
  if (!acme?.dnsHook) return;
  const canRun = ['test', '-x', acme.dnsHook, '-a', '-r', acme.dnsHook];
  if ((await tryExec(fromRoot(canRun), { cwd: '/' })).status === 0) return;
  throw new PaasError(
    `the ${ACCOUNT} account cannot run ${acme.dnsHook}`,
    `Put it in /usr/local/sbin, with the group ${ACCOUNT} and the mode 750, then run this again.`,
  );
}

/** What an extra does for `setup` and `serve`. */
export interface SetupWork {
  programs?: Needed[];
  /** Once those are installed. */
  install?(): Promise<void>;
  /** Once the server runs. */
  connect?(host: Host, account: Ownership): Promise<void>;
}

/** It checks its options at once, before anything is changed. */
export type SetupStep = (options: HostOptions, earlier: Host | undefined, report: Reporter) => SetupWork;

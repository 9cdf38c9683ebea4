import { ACCOUNT } from '../../host/supervisor/systemd/names.ts';
import { PaasError } from '../../lib/errors.ts';
import { tryExec } from '../../lib/system/exec.ts';
import { Reporter } from '../../lib/text/reporter.ts';
import type { HostOptions } from '../../server/setup/options.ts';
import { tellRemote } from '../../server/setup/setup.ts';
import { dnsWarnings, serverAddresses } from './dns.ts';
import { installOn } from './install.ts';
import { AdminLogin } from './login.ts';
import { lookAt } from './look.ts';

/** The server has tried a login from itself, which says nothing of this machine's key, ssh config or way there. */
async function whyNoPush(login: AdminLogin): Promise<string | undefined> {
  const byKey = ['ControlPath=none', 'PreferredAuthentications=publickey'].flatMap((one) => ['-o', one]);
  const { status, stdout, stderr } = await tryExec([...login.ssh(byKey, ACCOUNT), 'help']);
  return status === 0 ? undefined : (stderr || stdout.toString()).trim().split('\n').at(-1);
}

/** `paas setup root@HOST`, which is also the upgrade. */
export function setUpFromHere(destination: string, options: HostOptions): Promise<void> {
  const report = new Reporter();
  report.step(`Logging in at ${destination}`);
  return AdminLogin.with(destination, async (login) => {
    const server = await lookAt(login);
    report.info(`${server.system}, ${server.architecture}`);
    const wasTried = await installOn(server, options, report);
    if (server.standby) return;

    const { host, port } = login.destination;
    const refusal = await whyNoPush(login);
    const problem = `this machine cannot log in as ${ACCOUNT}@${host}: ${refusal}`;
    // The keys that were named may be somebody else's.
    if (refusal && options.keyFiles.length > 0) report.warn(problem);
    else if (refusal)
      throw new PaasError(
        `paas is installed, but ${problem}`,
        'See that your ssh config offers the same key to that user, or run this again with --key FILE.',
      );
    const domain = options.domain ?? server.settings?.domain;
    if (domain) (await dnsWarnings(domain, await serverAddresses(server))).forEach(report.warn);
    tellRemote(report, wasTried && !refusal, host, port);
  });
}

import { PaasError } from '../../lib/errors.ts';
import { OLDEST_NODE } from '../../server/setup/node.ts';
import { HostSettings, Standby } from '../../state/host.ts';
import { SERVER_ROOT } from '../../state/paths.ts';
import { parseState } from '../../state/store.ts';
import type { AdminLogin } from './login.ts';
import script from './look.sh?raw';

export interface Server {
  login: AdminLogin;
  /** What the login shell prints by itself. */
  greeting: string;
  /** Such as "Debian GNU/Linux 12 (bookworm)". */
  system: string;
  /** Debian's name for it. */
  architecture: string;
  addresses: string[];
  /** Who has logged in, and that user's authorized_keys. */
  user: string;
  authorizedKeys: string;
  /** One that is recent enough. */
  node: { path: string; version: string } | undefined;
  /** If paas is set up there, or has been. */
  settings: HostSettings | undefined;
  standby: Standby | undefined;
}

/** A login may print more, such as a greeting. */
export const readFacts = (output: string): Record<string, string> =>
  Object.fromEntries(
    Array.from(output.matchAll(/^paas:(\w+)=(.*)/gm), ([, name, text = '']) => [name, text.trim()]),
  );

export async function lookAt(login: AdminLogin): Promise<Server> {
  const output = await login.run(script, SERVER_ROOT, OLDEST_NODE);
  const facts = readFacts(output);
  const said = (name: string): string => facts[name] ?? '';
  if (!said('architecture') || !said('systemd'))
    throw new PaasError(
      `${login.name} runs ${said('system')}, and has no ${said('architecture') ? 'systemd' : 'dpkg'}`,
      'paas needs Debian or Ubuntu, with systemd.',
    );
  return {
    login,
    greeting: output.slice(0, output.indexOf('paas:system=')).trim(),
    system: said('system'),
    architecture: said('architecture'),
    addresses: said('addresses').split(' ').filter(Boolean),
    user: said('user'),
    authorizedKeys: Buffer.from(said('keys'), 'base64').toString(),
    node: said('node') ? { path: said('node'), version: said('nodeVersion') } : undefined,
    standby: said('standby')
      ? parseState(`${SERVER_ROOT}/standby.json at ${login.name}`, said('standby'), Standby)
      : undefined,
    settings: said('settings')
      ? parseState(`${SERVER_ROOT}/host.json at ${login.name}`, said('settings'), HostSettings)
      : undefined,
  };
}

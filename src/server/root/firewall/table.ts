import { existsSync } from 'node:fs';
import { ACCOUNT, appUser, FIREWALL_LOADER } from '../../../host/supervisor/systemd/names.ts';
import { PaasError } from '../../../lib/errors.ts';
import { uidsByName } from '../../../lib/system/accounts.ts';
import { exec, findExecutable, tryExec } from '../../../lib/system/exec.ts';
import { readIfPresent, remove, writeIfChanged } from '../../../lib/system/files.ts';
import { render } from '../../../lib/text/template.ts';
import { appNamed, appsRecordedIn } from '../../../state/app.ts';
import type { Host } from '../../../state/host.ts';
import { installedPortRules } from '../../../state/port-rules.ts';
import template from './table.nft.mustache?raw';

const nft = (): string => findExecutable('nft') ?? 'nft';

/** Under a lock, or a unit that has read the old file could load it after `apply` has loaded the new one. */
const locked = ({ paths }: Host, ...argv: string[]): string[] => [
  findExecutable('flock') ?? 'flock',
  paths.portRules,
  ...argv,
];

/** For units, which mostly find the table loaded. */
export const loadCommand = (host: Host): string[] =>
  locked(host, '/bin/sh', FIREWALL_LOADER, nft(), host.paths.firewall);

const ELEMENTS = /set (\w+) \{[^{}]*elements = \{ (.*) \}/g;

/** The commands that make one table of the other, if that only takes more elements. */
function additions(before: string, after: string): string | undefined {
  const elementsOf = (table: string): string[] =>
    [...table.matchAll(ELEMENTS)].flatMap(([, set, list = '']) =>
      list.split(', ').map((element) => `add element inet paas ${set} { ${element} }\n`),
    );
  const [had, has] = [new Set(elementsOf(before)), elementsOf(after)];
  const added = has.filter((command) => !had.has(command));
  const isOtherwiseSame = before.replace(ELEMENTS, '$1') === after.replace(ELEMENTS, '$1');
  return isOtherwiseSame && added.length > 0 && has.length === had.size + added.length
    ? added.join('')
    : undefined;
}

function renderTable(host: Host): string {
  const uids = uidsByName();
  const [first, last] = host.appPorts;
  const [ports, admitted] = [new Set<number>(), new Set<string>()];
  for (const app of appsRecordedIn(host, host.paths.portRules)) {
    const rules = installedPortRules(app);
    const users = [app.name, ...(rules?.allowFrom ?? [])].flatMap(
      (one) => uids.get(appUser(appNamed(host, one))) ?? [],
    );
    // The paas account must not be able to close sshd's port.
    for (const port of rules?.ports.filter((one) => one >= first && one <= last) ?? []) {
      ports.add(port);
      for (const uid of users) admitted.add(`${uid} . ${port}`);
    }
  }
  const trusted = new Set([
    0,
    ...[ACCOUNT, host.nginx.worker[0] ?? ''].flatMap((name) => uids.get(name) ?? []),
  ]);
  return render(template, {
    ports: [...ports].join(', '),
    admitted: [...admitted].join(', '),
    trusted: [...trusted].join(', '),
  });
}

/** False if somebody has deleted or emptied the table. */
async function tryToAdd(host: Host, commands: string): Promise<boolean> {
  try {
    await exec(locked(host, nft(), '-f', '-'), { input: commands });
    await assertTableLoaded();
    return true;
  } catch {
    return false;
  }
}

/** Makes the kernel's table that of the recorded rules and the present users. */
export async function loadTable(host: Host, { evenIfUnchanged = false } = {}): Promise<void> {
  const [before = '', table] = [readIfPresent(host.paths.firewall), renderTable(host)];
  if (!writeIfChanged(host.paths.firewall, table) && !evenIfUnchanged) return;
  const commands = additions(before, table);
  if (commands && (await tryToAdd(host, commands))) return;
  const { status, stderr } = await tryExec(locked(host, nft(), '-f', host.paths.firewall));
  if (status !== 0)
    throw new PaasError(`nftables cannot load: ${stderr.split('\n')[0]?.replace(/.*Error: /, '')}`);
}

export async function dropTable({ paths }: Host): Promise<void> {
  if (!existsSync(paths.firewall)) return;
  for (const file of [paths.firewall, `${paths.firewall}.loaded`]) remove(file);
  if (findExecutable('nft')) await tryExec([nft(), 'delete', 'table', 'inet', 'paas']);
}

export async function assertTableLoaded(): Promise<void> {
  for (const chain of ['input', 'output']) {
    const { stdout } = await tryExec([nft(), 'list', 'chain', 'inet', 'paas', chain]);
    if (!stdout.includes('@ports reject'))
      throw new PaasError("the nftables table of paas is not loaded, so the apps' ports are open");
  }
}

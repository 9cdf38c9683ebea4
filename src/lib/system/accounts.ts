import { PaasError } from '../errors.ts';
import { exec } from './exec.ts';
import { type Ownership, readIfPresent, syncFolder } from './files.ts';

function findEntry(file: string, name: string): string[] | undefined {
  return (readIfPresent(file) ?? '')
    .split('\n')
    .find((line) => line.startsWith(`${name}:`))
    ?.split(':');
}

export function findUser(name: string): (Ownership & { home: string }) | undefined {
  const entry = findEntry('/etc/passwd', name);
  return entry && { uid: Number(entry[2]), gid: Number(entry[3]), home: entry[5] ?? '' };
}

export function uidsByName(): Map<string, number> {
  const entries = (readIfPresent('/etc/passwd') ?? '').matchAll(/^([^:\n]+):[^:\n]*:(\d+):/gm);
  return new Map(Array.from(entries, ([, name = '', uid]) => [name, Number(uid)]));
}

export function requireUser(name: string): Ownership {
  const user = findUser(name);
  if (!user) throw new PaasError(`the Unix user ${name} does not exist`, 'Run paas setup again as root.');
  return user;
}

export function findGroup(name: string): { gid: number; members: string[] } | undefined {
  const entry = findEntry('/etc/group', name);
  return entry && { gid: Number(entry[2]), members: entry[3]?.split(',').filter(Boolean) ?? [] };
}

export function currentUser(): Ownership {
  return { uid: process.getuid?.() ?? -1, gid: process.getgid?.() ?? -1 };
}

export function isRoot(): boolean {
  return currentUser().uid === 0;
}

export function hasLockedPassword(name: string): boolean {
  return findEntry('/etc/shadow', name)?.[1]?.startsWith('!') ?? false;
}

interface SystemUser {
  home: string;
  /** Beside the group of its own name. */
  group?: string;
  login: string[];
}

/**
 * There are 900 system ids, and packages need some. After 600 come those that systemd lends to services, which
 * passes over any in use. With any other, journald would start a file for each user.
 */
function idRange(): string[] {
  if ([...uidsByName().values()].filter((uid) => uid >= 100 && uid < 1000).length < 600) return [];
  return ['UID', 'GID'].flatMap((kind) => ['-K', `SYS_${kind}_MIN=61184`, '-K', `SYS_${kind}_MAX=65519`]);
}

/** useradd writes four files in turn, so this also finishes what a power cut interrupted. */
export async function ensureSystemUser(name: string, { home, group, login }: SystemUser): Promise<void> {
  const user = findUser(name);
  if (user && user.home !== home)
    throw new PaasError(
      `a user named ${name} exists, and paas did not make it`,
      'Rename or remove that user first.',
    );
  if (user && findGroup(name) && (!group || findGroup(group)?.members.includes(name))) return;
  const membership = [...(group ? ['--groups', group] : []), ...login, name];
  if (user) {
    if (!findGroup(name))
      await exec(['groupadd', '--system', '--non-unique', '--gid', String(user.gid), name]);
    await exec(['usermod', ...(group ? ['--append'] : []), ...membership]);
  } else {
    const ownGroup = findGroup(name) ? ['--gid', name] : ['--user-group'];
    await exec([
      'useradd',
      '--system',
      '--no-create-home',
      '--home-dir',
      home,
      ...ownGroup,
      ...idRange(),
      ...membership,
    ]);
  }
  syncFolder('/etc');
}

/** The lines of /etc/subuid or /etc/subgid. */
export function subordinateIds(file: string): { user: string; first: number; last: number }[] {
  const lines = (readIfPresent(file) ?? '').matchAll(/^([^:\n]+):(\d+):(\d+)/gm);
  return Array.from(lines, ([, user = '', first, count]) => ({
    user,
    first: Number(first),
    last: Number(first) + Number(count) - 1,
  }));
}

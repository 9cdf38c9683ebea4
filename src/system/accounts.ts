import { PaasError } from '../errors.ts';
import { type Ownership, readIfPresent } from './files.ts';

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

import { join } from 'node:path';
import { addAbortSignal, type Readable } from 'node:stream';
import { flushDisk } from '../../lib/system/disk.ts';
import { exec } from '../../lib/system/exec.ts';
import { listFolder, readIfPresent, remove } from '../../lib/system/files.ts';
import { gitCommand } from './repo.ts';

const FORMATS = ['sha1', 'sha256'] as const;
const LENGTH_DIGITS = 4;

export type ObjectFormat = (typeof FORMATS)[number];

export const formatOfId = (id: string): ObjectFormat => (id.length === 64 ? 'sha256' : 'sha1');

export const formatOfRepo = (repo: string): ObjectFormat =>
  /objectformat = sha256/.test(readIfPresent(join(repo, 'config')) ?? '') ? 'sha256' : 'sha1';

/** For a repo without refs. Whatever objects a failed push left are of the old format, and go. */
export async function setObjectFormat(repo: string, format: ObjectFormat): Promise<void> {
  if (formatOfRepo(repo) === format) return;
  for (const name of listFolder(join(repo, 'objects'))) remove(join(repo, 'objects', name));
  remove(join(repo, 'shallow'));
  await declareFormat(repo, format);
}

export async function declareFormat(repo: string, format: ObjectFormat): Promise<void> {
  await exec(gitCommand(repo, 'config', 'core.repositoryformatversion', '1'));
  await exec(gitCommand(repo, 'config', 'extensions.objectformat', format));
  await flushDisk(repo);
}

/**
 * git offers a client the repo's own format only, and the client gives up without a word. So for a repo
 * without refs, this offers both and adopts the client's. Returns whether it did; git must then skip its greeting.
 */
export async function agreeOnFormat(
  repo: string,
  receivePack: string[],
  signal: AbortSignal,
): Promise<boolean> {
  const greeting = await exec([...receivePack, '--advertise-refs', repo]);
  const [, zeros, offers] = /^[\da-f]{4}(0+) capabilities\^\{\}\0([^\n]*)\n0000$/.exec(greeting) ?? [];
  if (!zeros) return false;
  const other = FORMATS.find((format) => format !== formatOfId(zeros));
  // A client of the other format misreads the usual line of zeros, so this names an object that nobody has.
  // git takes the tab for a space; to clients that expect one format it is part of the last word.
  const line = `${'1'.repeat(zeros.length)} .have\0${offers}\tobject-format=${other}\n`;
  const length = (line.length + LENGTH_DIGITS).toString(16).padStart(LENGTH_DIGITS, '0');
  process.stdout.write(`${length}${line}0000`);

  // A request starts with an object id, or with "shallow" and one.
  const id = /^[\da-f]{4}(?:shallow )?([\da-f]+)/.exec(
    await peekAtLine(addAbortSignal(signal, process.stdin)),
  )?.[1];
  if (id) await setObjectFormat(repo, formatOfId(id));
  return true;
}

/** The first line of git's protocol, which is left in the stream. */
async function peekAtLine(stream: Readable): Promise<string> {
  let seen = Buffer.alloc(0);
  const isWhole = (): boolean =>
    seen.length >= Math.max(LENGTH_DIGITS, parseInt(seen.toString('latin1', 0, LENGTH_DIGITS), 16) || 0);
  for await (const chunk of stream.iterator({ destroyOnReturn: false })) {
    seen = Buffer.concat([seen, chunk as Buffer]);
    if (!isWhole()) continue;
    stream.unshift(seen);
    break;
  }
  return seen.toString('latin1', 0, 100);
}

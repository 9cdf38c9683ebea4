import { isUtf8 } from 'node:buffer';
import { FileError, PaasError } from '../errors.ts';

export const MAX_FILE_BYTES = 1024 * 1024;

export type Warn = (message: string) => void;

export function assertFileSize(file: string, bytes: number): void {
  if (bytes > MAX_FILE_BYTES) {
    throw new PaasError(
      `${file} is larger than the limit of 1 MB`,
      'Move large content to a file of its own.',
    );
  }
}

/** The text of a file as editors save it, with `\n` line ends. */
export function decodeUserFile(file: string, bytes: Buffer, warn: Warn): string {
  assertFileSize(file, bytes.length);
  const text = decodeText(bytes, () =>
    warn(`${file} is not UTF-8, so it was read as Windows-1252. If that is wrong, save it as UTF-8.`),
  );
  const binary = text.indexOf('\0');
  if (binary >= 0) {
    throw new FileError(file, lineAt(text, binary), 'this is not text', 'Save the file as UTF-8.');
  }
  const conflict = text.search(/(?<=^|\n)(<{7}|>{7})( |\n|$)/);
  if (conflict >= 0) {
    throw new FileError(
      file,
      lineAt(text, conflict),
      'a merge-conflict marker',
      'Finish the merge and commit.',
    );
  }
  return text;
}

/** Refuses nothing, for files that are another tool's to judge. */
export function decodeText(bytes: Buffer, onGuess: () => void = () => {}): string {
  return decode(bytes, onGuess)
    .replace(/\r+\n?/g, (ends) => (ends.endsWith('\n') ? '\n' : '\n'.repeat(ends.length)))
    .replace(/(?<=^|\n)\uFEFF+/g, '');
}

/** What JSON.parse threw, as an error with a line. Undefined if it names no position. */
export function jsonErrorIn(file: string, text: string, error: unknown, hint: string): FileError | undefined {
  const position = /position (\d+)/.exec((error as Error).message)?.[1];
  return position
    ? new FileError(file, lineAt(text, Number(position)), 'this is not valid JSON', hint)
    : undefined;
}

export function lineAt(text: string, offset: number): number {
  return text.slice(0, offset).split('\n').length;
}

function decode(bytes: Buffer, onGuess: () => void): string {
  const [first, second] = bytes;
  if ((first === 0xff && second === 0xfe) || (first && second === 0)) return bytes.toString('utf16le');
  if (((first === 0xfe && second === 0xff) || (first === 0 && second)) && bytes.length % 2 === 0) {
    return Buffer.from(bytes).swap16().toString('utf16le');
  }
  if (isUtf8(bytes)) return bytes.toString('utf8');
  onGuess();
  // Without `stream`, some Node versions take a Latin-1 short cut that loses € and curly quotes.
  return new TextDecoder('windows-1252').decode(bytes, { stream: true });
}

export async function readUserFile(
  folder: { fullPath(name: string): string; bytes(name: string): Promise<Buffer | undefined> },
  name: string,
  warn: Warn,
): Promise<string | undefined> {
  const bytes = await folder.bytes(name);
  return bytes && decodeUserFile(folder.fullPath(name), bytes, warn);
}

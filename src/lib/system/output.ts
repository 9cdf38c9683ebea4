import { fstatSync, fsyncSync, writeSync } from 'node:fs';
import { errorCode, PaasError } from '../errors.ts';

const STDOUT = 1;

/** A file, or a device such as a tape. */
export function outputIsFile(): boolean {
  const stats = fstatSync(STDOUT);
  return !process.stdout.isTTY && !stats.isFIFO() && !stats.isSocket();
}

function notWritten(error: unknown): PaasError {
  const isFull = ['ENOSPC', 'EDQUOT'].includes(errorCode(error) ?? '');
  const cause = isFull ? 'its disk is full' : (error as Error).message;
  return new PaasError(`the output could not be written whole: ${cause}`, 'Do not use that file.');
}

export function writeFully(fd: number, bytes: Buffer): void {
  for (let done = 0; done < bytes.length;) done += writeSync(fd, bytes, done);
}

/** Node takes a write to a file that was cut short for a whole one. With this, stdout emits a PaasError. */
export function checkOutputWrites(): void {
  if (!outputIsFile()) return;
  process.stdout._write = (chunk: Buffer, _encoding, done): void => {
    try {
      writeFully(STDOUT, chunk);
    } catch (error) {
      return done(notWritten(error));
    }
    done();
  };
}

/** Some file systems report a lack of room only now. */
export function syncOutput(): void {
  try {
    if (fstatSync(STDOUT).isFile()) fsyncSync(STDOUT);
  } catch (error) {
    throw notWritten(error);
  }
}

import { execFileSync } from 'node:child_process';
import { constants, fchmodSync, openSync, unlinkSync } from 'node:fs';
import { Socket } from 'node:net';
import { join } from 'node:path';
import { temporaryName } from './files.ts';

export interface Pipe {
  output: Socket;
  /** For the child; close it once the child has started. */
  writeFd: number;
}

/** A real pipe. Node gives children sockets, on which opening /dev/stdout fails. */
export function openPipe(scratchFolder: string): Pipe {
  const path = temporaryName(join(scratchFolder, 'pipe'));
  execFileSync('mkfifo', ['-m', '600', path]);
  const readFd = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
  const writeFd = openSync(path, 'w');
  unlinkSync(path);
  // The child may be another user, and reopens the pipe through /proc.
  fchmodSync(writeFd, 0o622);
  return { output: new Socket({ fd: readFd, readable: true, writable: false }), writeFd };
}

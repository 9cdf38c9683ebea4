/** A failure that the user can act on: printed as a cause and a hint, never with a stack. */
export class PaasError extends Error {
  constructor(
    message: string,
    readonly hint?: string,
  ) {
    super(message);
  }
}

/** A mistake in a file that the user wrote. */
export class FileError extends PaasError {
  constructor(file: string, line: number, cause: string, hint: string) {
    super(`${file}, line ${line}: ${cause}`, hint);
  }
}

/** A program on the server has failed, which is no mistake in a file. */
export class ProgramError extends PaasError {}

/** Thrown by the parser of a value; the message completes "NAME must be …". */
export class Expected extends Error {}

export class CancelledError extends PaasError {}

/** Ends the command with a status whose cause is already on the user's screen. */
export class ExitStatus extends Error {
  constructor(readonly status: number) {
    super(`exit status ${status}`);
  }
}

export const DISK_FULL = "the server's disk is full";

export function errorCode(error: unknown): string | undefined {
  return (error as NodeJS.ErrnoException | undefined)?.code;
}

export function explain(error: unknown): PaasError {
  if (error instanceof PaasError) return error;
  const message = error instanceof Error ? error.message : String(error);
  if (/ENOSPC|EDQUOT|No space left on device/.test(message)) {
    return new PaasError(DISK_FULL, 'Free some space, then try again.');
  }
  return new PaasError(message);
}

export function errorText(error: unknown): string {
  const { message, hint } = explain(error);
  return `error: ${message}\n${hint ? `${hint}\n` : ''}`;
}

export const containersAreOff = (): PaasError =>
  new PaasError(
    'this server is not set up for containers',
    'As root on the server, run: paas setup --containers',
  );

/** The same error, with one more line of advice. */
export function withHint(error: unknown, text: string): PaasError {
  const explained = explain(error);
  return Object.assign(explained, { hint: [explained.hint, text].filter(Boolean).join('\n') });
}

export type Write = (chunk: string | Buffer) => void;

/** Progress for the person who waits on a change. */
export class Reporter {
  constructor(readonly write: Write = (chunk) => void process.stdout.write(chunk)) {}

  readonly step = (title: string): void => this.write(`-----> ${title}\n`);
  readonly info = (text: string): void => this.write(`${text.replace(/^/gm, '       ')}\n`);
  readonly warn = (text: string): void => this.write(`warning: ${text}\n`);
  readonly line = (text: string): void => this.write(`${text}\n`);
}

export const silent = new Reporter(() => {});

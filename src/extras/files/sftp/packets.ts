import { PaasError } from '../../../lib/errors.ts';

// Version 3 of the protocol, which is the one that OpenSSH speaks.
export const VERSION = 3;

// prettier-ignore
export const TYPE = {
  init: 1, version: 2, open: 3, close: 4, read: 5, write: 6, lstat: 7, fstat: 8, setstat: 9, fsetstat: 10,
  opendir: 11, readdir: 12, remove: 13, mkdir: 14, rmdir: 15, realpath: 16, stat: 17, rename: 18, readlink: 19,
  symlink: 20, status: 101, handle: 102, name: 104, attributes: 105, extended: 200,
} as const;

export const STATUS = {
  ok: 0,
  end: 1,
  missing: 2,
  denied: 3,
  failed: 4,
  malformed: 5,
  unsupported: 8,
} as const;

/** sftp-server's own limit. */
const MAX_PACKET_BYTES = 256 * 1024;

/** Texts are Latin-1 here, so that any name keeps its bytes. A buffer goes in as it is. */
export type Field = number | string | Buffer;

/** `body` is what follows the id. */
export interface Message {
  type: number;
  body: Buffer;
}

export class Refusal extends Error {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}

function encode(field: Field): Buffer {
  if (Buffer.isBuffer(field)) return field;
  if (typeof field === 'string') return Buffer.concat([encode(field.length), Buffer.from(field, 'latin1')]);
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32BE(field);
  return bytes;
}

export const message = (type: number, ...fields: Field[]): Message => ({
  type,
  body: Buffer.concat(fields.map(encode)),
});
export const statusMessage = (status: number, text = ''): Message => message(TYPE.status, status, text, '');

export const packet = (id: number, { type, body }: Message): Buffer =>
  Buffer.concat([encode(body.length + 5), Buffer.from([type]), encode(id), body]);

export class Fields {
  private at = 0;

  constructor(private readonly body: Buffer) {}

  private take(count: number): Buffer {
    if (this.at + count > this.body.length) throw new Refusal(STATUS.malformed, 'the packet is too short');
    return this.body.subarray(this.at, (this.at += count));
  }

  number(): number {
    return this.take(4).readUInt32BE();
  }

  text(): string {
    return this.take(this.number()).toString('latin1');
  }

  rest(): Buffer {
    return this.body.subarray(this.at);
  }

  /** A file's attributes, as they are. */
  attributes(): Buffer {
    const start = this.at;
    const flags = this.number();
    // Size, owner, mode and times.
    [8, 8, 4, 8].forEach((bytes, bit) => flags & (1 << bit) && this.take(bytes));
    for (let texts = flags >>> 31 ? 2 * this.number() : 0; texts > 0; texts--) this.text();
    return this.body.subarray(start, this.at);
  }
}

export async function* readPackets(stream: AsyncIterable<Buffer>): AsyncIterable<Message & { id: number }> {
  let held: Buffer = Buffer.alloc(0);
  for await (const chunk of stream) {
    held = held.length > 0 ? Buffer.concat([held, chunk]) : chunk;
    while (held.length >= 4) {
      const length = held.readUInt32BE();
      if (length < 5 || length > MAX_PACKET_BYTES)
        throw new PaasError('this is not the SFTP protocol', 'Run sftp or scp on your own machine.');
      if (held.length < 4 + length) break;
      yield { type: held.readUInt8(4), id: held.readUInt32BE(5), body: held.subarray(9, 4 + length) };
      held = held.subarray(4 + length);
    }
  }
}

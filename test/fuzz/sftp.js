import assert from 'node:assert';
import { Readable, Writable } from 'node:stream';
import { withoutData } from '../../src/extras/files/sftp/listings.ts';
import {
  Fields,
  message,
  packet,
  readPackets,
  Refusal,
  STATUS,
  TYPE,
} from '../../src/extras/files/sftp/packets.ts';
import { SftpSession } from '../../src/extras/files/sftp/session.ts';
import { hostPaths } from '../../src/state/paths.ts';

const stream = (...messages) => Buffer.concat(messages.map((fields, id) => packet(id, message(...fields))));

export const samples = [
  stream(
    [TYPE.init],
    [TYPE.realpath, '~/.piku/..'],
    [TYPE.opendir, '/'],
    [TYPE.readdir, '1'],
    [TYPE.close, '1'],
  ),
  stream([TYPE.open, 'shop/data/a', 1, 0], [TYPE.symlink, 'a', '.piku/apps/shop/b'], [TYPE.stat, '.piku']),
  stream([TYPE.extended, 'posix-rename@openssh.com', 'shop/a', 'shop/b'], [TYPE.write, '1', 0, 0, 'text']),
  stream([TYPE.name, 2, 'data', 'long', 4, 0o755, 'a', 'long', 0x80000001, 0, 0, 1, 'key', 'value']),
];

export const words = [
  '../',
  '/',
  '\0',
  stream([TYPE.opendir, '/']),
  stream([TYPE.readdir, '1']),
  stream([TYPE.init]),
];

/** A server without apps, so that no request reaches a file. */
const host = { paths: hostPaths('/nonexistent', '/nonexistent') };

/** Each packet is read as a client's request, and as an answer of sftp-server, which the app could have replaced. */
export async function parse(bytes) {
  const answers = [];
  const output = new Writable({ write: (answer, _, done) => (answers.push(answer), done()) });
  await new SftpSession(
    host,
    () => ({}),
    () => {},
  ).serve(Readable.from([bytes]), output);
  let requests = 0;
  for await (const one of readPackets([bytes])) {
    requests++;
    try {
      withoutData(one);
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
    }
  }
  assert.equal(answers.length, requests);
  // The session turns any error into this status, a bug too.
  for (const answer of answers) {
    const fields = new Fields(answer.subarray(9));
    if (answer[4] === TYPE.status && fields.number() === STATUS.failed)
      assert.equal(fields.text(), 'that is not open');
  }
}

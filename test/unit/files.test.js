import { Readable } from 'node:stream';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { PaasError } from '../../src/lib/errors.ts';
import { fileAt } from '../../src/extras/files/places.ts';
import { parseRsync, parseScp } from '../../src/extras/files/requests.ts';
import { Fields, message, packet, readPackets } from '../../src/extras/files/sftp/packets.ts';
import { awkwardText, forAll, forAllAsync } from '../support/properties.js';

const path = fc
  .array(fc.oneof(fc.constantFrom('..', '.', '', '~', '.piku', 'apps', 'data', 'shop'), awkwardText()))
  .map((parts) => parts.join('/'));

test.each([
  ['shop/data/a', 'data', '/a'],
  ['/shop//database/../b/', 'build', '/b'],
  ['../../shop', 'build', ''],
  ['~/.piku/apps/shop/data/a', 'build', '/data/a'],
  ['.piku/data/shop/a', 'data', '/a'],
])('%s is in the %s', (given, folder, rest) => expect(fileAt(given)).toEqual({ app: 'shop', folder, rest }));

test('no path climbs out of its folder', () =>
  forAll(path, (given) => !fileAt(given)?.rest.split('/').includes('..')));

test('a request is refused in words, or has paths of one app and no option that leaves it', () =>
  forAll(
    fc.array(
      fc.oneof(
        fc.constantFrom('-r', '-f', '-t', '--sender', '-T/tmp', '--temp-dir', '--link-dest=../x'),
        path,
      ),
      { maxLength: 3 },
    ),
    fc.array(path, { maxLength: 2 }),
    (options, paths) => {
      for (const parse of [
        () => parseScp([...options, ...paths]),
        () => parseRsync(['--server', ...options, '.', ...paths]),
      ]) {
        let transfer;
        try {
          transfer = parse();
        } catch (error) {
          expect(error).toBeInstanceOf(PaasError);
          continue;
        }
        expect(new Set(transfer.places.map(({ app }) => app)).size).toBe(1);
        expect(transfer.options.filter((word) => /^(-T)?\/|(^|[=/])\.\.(\/|$)/.test(word))).toEqual([]);
      }
    },
  ));

test('packets come back as they were sent, however they are cut', () =>
  forAllAsync(fc.array(fc.tuple(fc.nat(), fc.uint8Array())), fc.nat(), async (sent, cut) => {
    const texts = sent.map(([id, bytes]) => [id, Buffer.from(bytes).toString('latin1')]);
    const whole = Buffer.concat(texts.map(([id, text]) => packet(id, message(3, text))));
    const at = cut % (whole.length + 1);
    const read = [];
    for await (const { id, body } of readPackets(Readable.from([whole.subarray(0, at), whole.subarray(at)])))
      read.push([id, new Fields(body).text()]);
    expect(read).toEqual(texts);
  }));

import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { readableBy } from '../../src/addons/replace/pg-archive.ts';
import { unpacked } from '../../src/addons/replace/unpack.ts';
import { awkwardText, forAllAsync } from '../support/properties.js';

const bytes = (options) => fc.uint8Array(options).map((array) => Buffer.from(array));
const inPieces = (whole, size) =>
  Readable.from(
    Array.from({ length: Math.ceil(whole.length / size) }, (_, at) =>
      whole.subarray(at * size, (at + 1) * size),
    ),
  );
const pieceSize = fc.integer({ min: 1, max: 200 });

const int = (value) => {
  const encoded = Buffer.from([value < 0 ? 1 : 0, 0, 0, 0, 0]);
  encoded.writeUInt32LE(Math.abs(value), 1);
  return encoded;
};
const text = (value) => (value === null ? [int(-1)] : [int(Buffer.byteLength(value)), Buffer.from(value)]);

function archive(minor, entries, data) {
  const entry = ({ name, sql, needs }, id) => [
    ...[int(id), int(1), ...['0', '0', name, 'TABLE'].flatMap(text), int(2)],
    ...[sql, '', null, 'public', '', 'heap'].flatMap(text),
    ...(minor >= 16 ? [int(114)] : []),
    ...['app', 'false', ...needs.map(String), null].flatMap(text),
    Buffer.from([1, 0, 0, 0, 0, 0, 0, 0, 0]),
  ];
  return Buffer.concat([
    ...[Buffer.from('PGDMP'), Buffer.from([1, minor, 0, 4, 8, 1]), minor >= 15 ? Buffer.from([1]) : int(-1)],
    ...[1, 2, 3, 4, 5, 126, 0].map(int),
    ...['app', '17.1', '17.1'].flatMap(text),
    ...[int(entries.length), ...entries.flatMap(entry), data],
  ]);
}

const entries = fc.array(
  fc.record({ name: awkwardText(), sql: fc.option(awkwardText()), needs: fc.array(fc.nat()) }),
);

test('a newer archive becomes the older one with the same content, and only where it must', () =>
  forAllAsync(fc.constantFrom(14, 15, 16), entries, bytes(), pieceSize, async (minor, listed, data, size) => {
    const given = archive(minor, listed, data);
    expect(await buffer(readableBy(15, inPieces(given, size)))).toEqual(archive(14, listed, data));
    expect(await buffer(readableBy(17, inPieces(given, size)))).toEqual(given);
  }));

test('anything else, and an archive that is cut within its contents, is passed on as it is', () =>
  forAllAsync(bytes(), entries, fc.nat(), pieceSize, async (other, listed, cut, size) => {
    const whole = archive(16, listed, Buffer.alloc(0));
    for (const given of [other, whole.subarray(0, cut % whole.length)])
      expect(await buffer(readableBy(15, inPieces(given, size)))).toEqual(given);
  }));

test('a dump is unpacked however it arrives, and not if its end is missing', () =>
  forAllAsync(bytes(), pieceSize, async (rest, size) => {
    const dump = Buffer.concat([Buffer.from('-- \n'), rest]);
    for (const given of [dump, gzipSync(dump)])
      expect(await buffer(unpacked(inPieces(given, size)))).toEqual(dump);
    await expect(buffer(unpacked(inPieces(gzipSync(dump).subarray(0, -1), size)))).rejects.toThrow(
      'cut short',
    );
  }));

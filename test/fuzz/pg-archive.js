import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { readableBy } from '../../src/extras/addons/dumps/pg-archive.ts';
import { archive, int } from '../support/pg-archive.js';

const entries = [
  { name: 'a', sql: 'CREATE TABLE a ();', needs: [] },
  { name: '1..2', kind: 'BLOB METADATA', sql: '1\n2\n', needs: [] },
  { name: 'LARGE OBJECTS 1..2', kind: 'ACL', sql: 'GRANT ALL ON LARGE OBJECT 1 TO a;\n', needs: [1] },
];

export const samples = [14, 15, 16].map((minor) => archive(minor, entries, Buffer.from('rows')));
export const words = [-1, 0, 1, 2 ** 24, 2 ** 31 - 1].map(int);

export const parse = (bytes) => buffer(readableBy(15, Readable.from([bytes])));

// Writes pg_dump's custom format, in any of its minor versions from 14 to 16.
export const int = (value) => {
  const encoded = Buffer.from([value < 0 ? 1 : 0, 0, 0, 0, 0]);
  encoded.writeUInt32LE(Math.abs(value), 1);
  return encoded;
};
const text = (value) => (value === null ? [int(-1)] : [int(Buffer.byteLength(value)), Buffer.from(value)]);

export function archive(minor, entries, data) {
  const entry = ({ name, kind = 'TABLE', sql, needs }, id) => [
    ...[int(id), int(1), ...['0', '0', name, kind].flatMap(text), int(2)],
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

import { createHash } from 'node:crypto';
import fc from 'fast-check';

const EDGES = [0, 1, 0x7f, 0x80, 0xff, 0xffff, 0x7fffffff, 0x80000000, 0xffffffff];
/** One input in so many grows to the full size, which is what shows time that is not linear. */
const LARGE_ONE_IN = 40;

/** Gives a function that picks a whole number below its argument. */
function diceFor(seed, number) {
  let thrown = 0;
  return (sides) => createHash('md5').update(`${seed} ${number} ${thrown++}`).digest().readUInt32BE() % sides;
}

/** The same input for the same seed and number: first each sample as it is, and then mutations. */
export function inputNumber(number, seed, { samples, words = [], generated, maxBytes }) {
  if (number < samples.length) return Buffer.from(samples[number]);
  const below = diceFor(seed, number);
  const oneOf = (list) => list[below(list.length)];
  const piece = (bytes) => bytes.subarray(below(bytes.length + 1)).subarray(0, 1 + below(oneOf([2, 8, 60])));
  const word = () => (words.length > 0 ? Buffer.from(oneOf(words)) : piece(Buffer.from(oneOf(samples))));

  const isGenerated = generated && below(3) === 0;
  let input = Buffer.from(
    isGenerated ? fc.sample(generated, { seed: below(2 ** 31), numRuns: 1 })[0] : oneOf(samples),
  );
  const splice = (removed, added) => {
    const at = below(input.length + 1);
    input = Buffer.concat([input.subarray(0, at), added, input.subarray(at + removed)]);
  };
  const repeat = (bytes) => {
    const lines = input.toString('latin1').split(/(?<=\n)/);
    const at = below(lines.length);
    const text = oneOf([word(), Buffer.concat([word(), word()]), piece(input)]).toString('latin1');
    // Numbered lines stay apart as keys and names.
    const [unit, isLine] = below(3) === 0 ? [lines[at], true] : [text, false];
    const copies = Array.from(
      { length: Math.max(0, bytes / (unit.length + (isLine ? 6 : 0) || 1)) },
      (_, n) => (isLine ? unit.replace(/\w(?=[:=\n])/, `$&${n}`) : unit),
    );
    if (isLine) input = Buffer.from(lines.toSpliced(at, 0, copies.join('')).join(''), 'latin1');
    else splice(0, Buffer.from(copies.join(''), 'latin1'));
  };
  const mutations = [
    () => splice(1, Buffer.from([below(256)])),
    () => splice(1 + below(16), Buffer.alloc(0)),
    () => splice(0, word()),
    () => splice(below(8), word()),
    () => splice(0, piece(Buffer.from(oneOf(samples)))),
    () => splice(Infinity, Buffer.alloc(0)),
    () => repeat(below(2000)),
    () => {
      const edge = Buffer.alloc(4);
      edge[oneOf(['writeUInt32BE', 'writeUInt32LE'])](oneOf(EDGES));
      splice(4, edge);
    },
  ];
  const isLarge = below(LARGE_ONE_IN) === 0;
  for (let left = below(3) + (isGenerated || isLarge ? 0 : 1); left > 0; left--) oneOf(mutations)();
  if (isLarge) repeat(maxBytes - input.length);
  return input;
}

/** As a pipe would bring them. */
export const chunksOf = (bytes) =>
  Array.from({ length: Math.ceil(bytes.length / 65536) }, (_, at) =>
    bytes.subarray(at * 65536, (at + 1) * 65536),
  );

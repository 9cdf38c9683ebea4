import { distance } from 'fastest-levenshtein';

/** Comparing two texts takes the product of their lengths. */
const MAX_WORD_LENGTH = 255;

/** The candidate that `word` is most likely a slip for, if any is close enough. */
export function nearMiss(word: string, candidates: Iterable<string>): string | undefined {
  if (word.length > MAX_WORD_LENGTH) return undefined;
  let best: string | undefined;
  let bestDistance = word.length > 5 ? 3 : 2;
  for (const candidate of candidates) {
    if (Math.abs(word.length - candidate.length) >= bestDistance) continue;
    const apart = sameLetters(word, candidate) ? 1 : distance(word.toLowerCase(), candidate.toLowerCase());
    if (apart < bestDistance) [best, bestDistance] = [candidate, apart];
  }
  return best;
}

function sameLetters(one: string, other: string): boolean {
  return one[0] === other[0] && [...one].sort().join('') === [...other].sort().join('');
}

/** A sentence to put before a hint, or nothing. */
export function didYouMean(word: string, candidates: Iterable<string>): string {
  const match = nearMiss(word, candidates);
  return match ? `Did you mean ${match}? ` : '';
}

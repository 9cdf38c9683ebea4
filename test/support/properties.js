import fc from 'fast-check';

/** A fixed seed makes a failure repeatable; PAAS_TEST_SEED explores others. */
export const SEED = Number(process.env.PAAS_TEST_SEED ?? 20261220);

export const forAll = (...args) => fc.assert(fc.property(...args), { seed: SEED, numRuns: 500 });

export const forAllAsync = (...args) => fc.assert(fc.asyncProperty(...args), { seed: SEED, numRuns: 100 });

const AWKWARD = [
  ...' \t\n\'"\\$%#=:;&|<>(){}*?~`!@-',
  '$&',
  '${A}',
  '$A',
  '\\n',
  '%i',
  'é',
  '€',
  '日本',
  '🚀',
];

/** Text that is mostly made of what shells, units and dotenv files treat specially. */
export const awkwardText = (extra = []) =>
  fc.string({ unit: fc.constantFrom(...AWKWARD, ...extra, 'a', 'B', '1'), maxLength: 24 });

export const variableName = fc.stringMatching(/^[A-Z_][A-Z0-9_]{0,8}$/);

import { PaasError } from '../lib/errors.ts';
import { isReservedKey, type Variables } from '../state/names.ts';

export const MAX_VARIABLES = 2000;
export const MAX_REFERENCES = 200;
/** Linux refuses to start a program with a variable above 128 kB. */
export const MAX_VALUE_BYTES = 100_000;
export const MAX_TOTAL_BYTES = 1_000_000;

export function nameProblem(name: string): string | undefined {
  if (!/^[A-Za-z_]\w{0,254}$/.test(name)) return 'the text before = is not a variable name';
  return isReservedKey(name) ? `the name ${name} is reserved` : undefined;
}

export function assertWithinLimits(variables: Variables): void {
  const entries = Object.entries(variables);
  if (entries.length > MAX_VARIABLES) throw new PaasError(`there are more than ${MAX_VARIABLES} variables`);
  let total = 0;
  for (const [name, value] of entries) {
    const bytes = Buffer.byteLength(value);
    if (bytes > MAX_VALUE_BYTES) {
      throw new PaasError(`${name} is larger than the limit of 100 kB`, 'Keep it in a file under DATA_ROOT.');
    }
    if (value.includes('\0')) {
      throw new PaasError(`${name} holds a NUL byte, which no environment can`, 'Encode it as base64.');
    }
    total += bytes;
  }
  if (total > MAX_TOTAL_BYTES) {
    throw new PaasError('the variables together exceed the limit of 1 MB', 'Keep large values in files.');
  }
}

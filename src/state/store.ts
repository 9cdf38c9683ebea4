import * as v from 'valibot';
import { PaasError } from '../lib/errors.ts';
import { readIfPresent, writeAtomic } from '../lib/system/files.ts';
import { plainLine } from '../lib/text/terminal.ts';

export const FORMAT = 1;

const REPAIR_HINT = 'Repair the file or restore it from a backup; it was left as it is.';

export function parseState<Schema extends v.GenericSchema>(
  file: string,
  text: string,
  schema: Schema,
  newest: number = FORMAT,
): v.InferOutput<Schema> {
  let data: { format?: unknown } | null;
  try {
    data = JSON.parse(text) as typeof data;
  } catch {
    throw new PaasError(`${file} is corrupt: it is not valid JSON`, REPAIR_HINT);
  }
  if (typeof data?.format === 'number' && data.format > newest) {
    throw new PaasError(`${file} has format ${data.format}, from a newer paas`, 'Upgrade paas.');
  }
  const result = v.safeParse(schema, data, { abortEarly: true });
  if (result.success && Number.isInteger(data?.format) && Number(data?.format) >= FORMAT)
    return result.output;
  // Only the field is named: its value may be a secret.
  const field = (result.issues && v.getDotPath(result.issues[0])) ?? 'format';
  throw new PaasError(`${file} is corrupt: ${plainLine(field)} is missing or not valid`, REPAIR_HINT);
}

export function readState<Schema extends v.GenericSchema>(
  file: string,
  schema: Schema,
): v.InferOutput<Schema> | undefined {
  const text = readIfPresent(file);
  return text === undefined ? undefined : parseState(file, text, schema);
}

export function writeState(file: string, data: object, options?: Parameters<typeof writeAtomic>[2]): void {
  writeAtomic(file, `${JSON.stringify({ format: FORMAT, ...data }, null, 2)}\n`, options);
}

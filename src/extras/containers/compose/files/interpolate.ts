import { MAX_VALUE_BYTES } from '../../../../env/limits.ts';
import { FileError } from '../../../../lib/errors.ts';
import type { Warn } from '../../../../lib/text/user-file.ts';
import type { Variables } from '../../../../state/names.ts';
import type { Budget } from './budget.ts';

interface Place {
  file: string;
  line: number;
  variables: Variables;
  warn: Warn;
  budget: Budget;
}

/** A file requires a variable that is not set. */
export class MissingVariable extends FileError {
  constructor(
    readonly variable: string,
    ...mistake: ConstructorParameters<typeof FileError>
  ) {
    super(...mistake);
  }
}

const REFERENCE = /\$(?:(\$)|([A-Za-z_]\w*)|\{(?:([A-Za-z_]\w*)(\}|:?[-+?]))?)/g;
const MAX_DEPTH = 20;

/** Compose's own rules, which differ from those of ENV: `$$` is a dollar sign, and what is not set is empty. */
export function interpolate(text: string, place: Place, depth = 0): string {
  const { file, line, variables, warn, budget } = place;
  budget.spend('text', text.length, file, line);
  const references = new RegExp(REFERENCE);
  let closing: Map<number, number> | undefined;
  let [done, at] = ['', 0];
  for (let found = references.exec(text); found; found = references.exec(text)) {
    const [, dollar, bare, braced, operator = '}'] = found;
    const name = bare ?? braced ?? '';
    const begin = references.lastIndex;
    // A default may have a brace that is never closed.
    const end =
      operator === '}'
        ? begin
        : ((closing ??= closingBraces(text)).get(found.index + 1) ?? text.indexOf('}', begin)) + 1;
    if (!(dollar || name) || end === 0 || depth > MAX_DEPTH)
      throw new FileError(
        file,
        line,
        'this ${ is not a variable',
        'Write ${NAME} or ${NAME:-default}, or $$ for a dollar sign.',
      );
    const value = dollar ?? (Object.hasOwn(variables, name) ? variables[name] : undefined);
    const isSet = operator.startsWith(':') ? Boolean(value) : value !== undefined;
    const operand = (): string => interpolate(text.slice(begin, end - 1), place, depth + 1);
    if (!isSet && operator.endsWith('?'))
      throw new MissingVariable(
        name,
        file,
        line,
        `${name} is required${operand() && `: ${operand()}`}`,
        `Set it with config:set, as ${name}=VALUE`,
      );
    if (!isSet && operator === '}')
      warn(
        `${file}, line ${line}: ${name} is not set, so it is empty. Set it with config:set, or write $$ for a dollar sign.`,
      );
    const filled = operator.endsWith('+')
      ? isSet
        ? operand()
        : ''
      : isSet || operator === '}'
        ? value
        : operand();
    budget.spend('text', filled?.length ?? 0, file, line);
    done += text.slice(at, found.index) + (filled ?? '');
    if (done.length > MAX_VALUE_BYTES * 10)
      throw new FileError(
        file,
        line,
        'this is larger than the limit of 1 MB',
        'Keep large content in a file.',
      );
    at = references.lastIndex = end;
  }
  return done + text.slice(at);
}

/** Where each brace closes, by where it opens. */
function closingBraces(text: string): Map<number, number> {
  const closing = new Map<number, number>();
  const open: number[] = [];
  for (let at = 0; at < text.length; at++) {
    if (text[at] === '{') open.push(at);
    if (text[at] === '}') closing.set(open.pop() ?? -1, at);
  }
  return closing;
}

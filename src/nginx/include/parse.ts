import { FileError } from '../../lib/errors.ts';
import type { Variables } from '../../state/names.ts';
import type { Directive } from '../directives.ts';

const TOKEN =
  /(\s+|#[^\n]*)|([;{}])|"((?:[^"\\]|\\.)*)"|'((?:[^'\\]|\\.)*)'|((?!["'])(?:\$\{\w*\}|\\.|[^\s;{\\])+)|(.)/gs;
const ESCAPES: Variables = { '"': '"', "'": "'", '\\': '\\', n: '\n', r: '\r', t: '\t' };
const INCLUDE_LIMITS = { directives: 2000, depth: 8 };

/** Reads nginx syntax into data. What is installed is printed from that data, never copied from the file. */
export function parseNginx(
  file: string,
  text: string,
  limits: typeof INCLUDE_LIMITS = INCLUDE_LIMITS,
): Directive[] {
  const top: Directive[] = [];
  const open: Directive[] = [];
  let words: string[] = [];
  let [line, firstLine, count] = [1, 1, 0];
  const fail = (at: number, cause: string, hint: string): never => {
    throw new FileError(file, at, cause, hint);
  };

  for (const [token, space, mark, double, single, bare, stray] of text.matchAll(TOKEN)) {
    if (stray) fail(line, 'a quote is not closed', 'Close it.');
    if (mark === '}') {
      if (words.length > 0) fail(firstLine, `${words[0]} does not end in ;`, 'Add the semicolon.');
      if (!open.pop()) fail(line, 'this } closes nothing', 'Remove it.');
    } else if (mark) {
      const [name = fail(line, `there is no directive before ${mark}`, 'Remove it.'), ...args] = words;
      if (++count > limits.directives || open.length >= limits.depth)
        fail(line, 'there are too many directives or levels', 'Simplify the file.');
      const made: Directive = {
        name,
        args: name === 'if' ? withoutParentheses(args) : args,
        source: { file, line: firstLine },
      };
      (open.at(-1)?.block ?? top).push(made);
      if (mark === '{') open.push(Object.assign(made, { block: [] }));
      words = [];
    } else if (!space) {
      if (words.length === 0) firstLine = line;
      words.push(
        (double ?? single ?? bare ?? '').replace(
          /\\(.)/gs,
          (match, escaped: string) => ESCAPES[escaped] ?? match,
        ),
      );
    }
    line += token.split('\n').length - 1;
  }
  if (words.length > 0) fail(firstLine, `${words[0]} does not end in ;`, 'Add the semicolon.');
  const unclosed = open.at(-1);
  if (unclosed) fail(unclosed.source?.line ?? line, `the { of ${unclosed.name} is not closed`, 'Add the }.');
  return top;
}

function withoutParentheses(args: string[]): string[] {
  const inner = [...args];
  if (inner[0] === '(') inner.shift();
  else inner[0] = inner[0]?.replace(/^\(/, '') ?? '';
  if (inner.at(-1) === ')') inner.pop();
  else inner[inner.length - 1] = inner.at(-1)?.replace(/\)$/, '') ?? '';
  return inner;
}

import { FileError } from '../lib/errors.ts';
import type { Warn } from '../lib/text/user-file.ts';
import type { EnvEntry } from '../state/releases.ts';
import { MAX_VARIABLES, nameProblem } from './limits.ts';

const ASSIGNMENT = /([^=\n]*)=([^\S\n]*)/y;
const BACKTICKED = /`([^`]*)`(?=[^\S\n]*(?:#|\n|$))/y;
const QUOTED = { single: /'([^']*)'/y, double: /"((?:[^"\\]|\\.)*)"/sy };

/** dotenv takes backticks as quotes. In ENV they are part of the value, and the function gets a warning. */
type Backticks = 'quotes' | Warn;

/** Reads dotenv text without expanding it. Errors never quote a line, which may hold a secret. */
export function parseEnvFile(file: string, text: string, backticks: Backticks = () => {}): EnvEntry[] {
  const entries: EnvEntry[] = [];
  for (let offset = 0, line = 1; offset < text.length; line++) {
    let end = endOfLine(text, offset);
    if (!/^\s*(#|$)/.test(text.slice(offset, end))) {
      const read = readEntry(file, line, text, offset, backticks);
      if (entries.push(read.entry) > MAX_VARIABLES) {
        throw new FileError(file, line, `more than ${MAX_VARIABLES} variables`, 'Remove some.');
      }
      line += read.entry.text.split('\n').length - 1;
      end = read.end;
    }
    offset = end + 1;
  }
  return entries;
}

function readEntry(
  file: string,
  line: number,
  text: string,
  offset: number,
  backticks: Backticks,
): { entry: EnvEntry; end: number } {
  const assignment = matchAt(ASSIGNMENT, text, offset);
  if (!assignment) {
    throw new FileError(file, line, 'there is no = here', 'Write NAME=value, or start a comment with #.');
  }
  const name =
    assignment[1]
      ?.trimStart()
      .replace(/^export\s/, '')
      .trim() ?? '';
  const problem = nameProblem(name);
  if (problem)
    throw new FileError(file, line, problem, 'Write NAME=value, with letters, digits and _ in NAME.');

  const begin = offset + assignment[0].length;
  const backticked = matchAt(BACKTICKED, text, begin);
  if (backticked && backticks === 'quotes') {
    const entry: EnvEntry = { name, text: backticked[1] ?? '', quote: 'single', file, line };
    return { entry, end: endOfLine(text, begin + backticked[0].length) };
  }
  if (backticked && backticks !== 'quotes') {
    backticks(
      `${file}, line ${line}: backticks are not quotes here, so they stay in the value of ${name} ` +
        'and it ends with its line. Use single quotes.',
    );
  }
  const quote = text[begin] === "'" ? 'single' : text[begin] === '"' ? 'double' : 'none';
  if (quote === 'none') {
    const end = endOfLine(text, begin);
    const value = withoutComment(assignment[2] + text.slice(begin, end));
    return { entry: { name, text: value, quote, file, line }, end };
  }

  const quoted = matchAt(QUOTED[quote], text, begin);
  const after = begin + (quoted?.[0].length ?? 0);
  const end = endOfLine(text, after);
  if (quoted && /^\s*(#|$)/.test(text.slice(after, end))) {
    return { entry: { name, text: quoted[1] ?? '', quote, file, line }, end };
  }
  throw quoted && !quoted[0].includes('\n')
    ? new FileError(file, line, `text follows the closing quote of ${name}`, 'Quote the whole value once.')
    : new FileError(file, line, `the quote of ${name} is not closed`, `End the value with ${text[begin]}.`);
}

/** A # starts a comment only after white space, so URLs and passwords keep theirs. */
function withoutComment(value: string): string {
  const comment = value.search(/\s#/);
  // `COLOR = #fff` is a value; `EMPTY= # why` is a comment.
  const isValue = /^\s+#\S/.test(value);
  if (isValue) return withoutComment(value.trimStart());
  return (comment < 0 ? value : value.slice(0, comment)).trim();
}

export function matchAt(pattern: RegExp, text: string, offset: number): RegExpExecArray | null {
  pattern.lastIndex = offset;
  return pattern.exec(text);
}

export function endOfLine(text: string, offset: number): number {
  const end = text.indexOf('\n', offset);
  return end < 0 ? text.length : end;
}

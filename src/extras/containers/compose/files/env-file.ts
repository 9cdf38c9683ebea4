import { MAX_VARIABLES } from '../../../../env/limits.ts';
import { endOfLine, matchAt } from '../../../../env/parse.ts';
import { FileError } from '../../../../lib/errors.ts';
import { isReservedKey, type Variables } from '../../../../state/names.ts';
import { interpolate } from './interpolate.ts';
import type { Scope } from './node.ts';

const NAME = /[ \t]*(?:export[ \t]+)?([^\s=:#]+)[ \t]*(?:([=:])[ \t]*|(?=#|\n|$))/y;
const VALUE = /(?:'((?:\\.|[^'\\])*)'|"((?:\\.|[^"\\])*)")[ \t]*(?:#[^\n]*)?(?=\n|$)|(?!['"])([^\n]*)/sy;
const ESCAPES: Variables = { n: '\n', r: '\r', t: '\t', '"': '"', '\\': '\\', $: '$$' };

/**
 * As Compose reads .env and `env_file`. Unlike ENV, it takes `NAME: value`, a name alone and dots in names.
 * Errors never quote a line, which may hold a secret.
 */
export function parseComposeEnv(
  { file, variables, warn, budget }: Omit<Scope, 'folder'>,
  text: string,
  isRaw = false,
): Variables {
  const found = new Map<string, string>();
  const known = { ...variables };
  for (let at = 0, line = 1; at < text.length; line++) {
    const end = endOfLine(text, at);
    const [begin, rest] = [at, text.slice(at, end)];
    at = end + 1;
    budget.spend('text', rest.length + 1, file, line);
    if (/^\s*(#|$)/.test(rest)) continue;
    budget.spend('variables', 1, file, line);
    const [head, name, separator] = matchAt(NAME, text, begin) ?? [];
    if (!head || !name || isReservedKey(name))
      throw new FileError(
        file,
        line,
        'this does not start with a name',
        'Write NAME=value, or start a comment with #.',
      );
    let value = separator ? rest.slice(head.length) : known[name];
    if (separator && !isRaw) {
      const [all, single, double, bare = ''] = matchAt(VALUE, text, begin + head.length) ?? [];
      if (all === undefined)
        throw new FileError(
          file,
          line,
          `the quote of ${name} is not closed, or text follows it`,
          'Quote the whole value once.',
        );
      const unquoted =
        double?.replace(/\\(.)/gs, (pair, letter: string) => ESCAPES[letter] ?? pair) ??
        (/\s$/.test(head) && /^#\s/.test(bare) ? '' : bare.replace(/\s#.*/, '').trim());
      value =
        single?.replaceAll("\\'", "'") ??
        interpolate(unquoted, { file, line, variables: known, warn, budget });
      line += all.split('\n').length - 1;
      at = begin + head.length + all.length + 1;
    }
    if (value === undefined) continue;
    if (found.set(name, value).size > MAX_VARIABLES)
      throw new FileError(file, line, `more than ${MAX_VARIABLES} variables`, 'Remove some.');
    if (!Object.hasOwn(variables, name)) known[name] = value;
  }
  return Object.fromEntries(found);
}

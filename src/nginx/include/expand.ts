import { FileError } from '../../lib/errors.ts';
import type { Directive } from '../../state/includes.ts';
import type { Variables } from '../../state/names.ts';
import { DOLLAR, OWN_UPSTREAM } from '../directives.ts';

const PIKU_UPSTREAM =
  /^(?:http:\/\/)?(?:\$\{?(?:APP|NGINX_SOCKET)\}?|(?:\$\{?BIND_ADDRESS\}?|127\.0\.0\.1|localhost):\$\{?PORT\}?)(?=\/|$)/;

/** nginx reads its config through a buffer of this size, which a word must fit. */
const MAX_WORD_LENGTH = 4096;
const MAX_EXPANDED_LENGTH = 2 * 1024 * 1024;

const VARIABLE = /\$(?:\{(\w+)\}|(\w+))/g;
const WITHOUT_VARIABLES = `location default_type valid_referers gzip_disable root alias index
  proxy_hide_header proxy_pass_header`.split(/\s+/);

/** Whether nginx looks for its variables in that argument. */
function takesVariables({ name, args }: Directive, at: number): boolean {
  if (name === 'if') return !(at === 2 && args[1]?.includes('~'));
  if (/^(rewrite|add_header|add_trailer|proxy_set_header)$/.test(name)) return at > 0;
  return (
    !WITHOUT_VARIABLES.includes(name) && !(/^proxy_(redirect|cookie_)/.test(name) && args[at]?.[0] === '~')
  );
}

/** Any other text may end up in a header. */
const isBody = ({ name, args }: Directive, at: number): boolean =>
  name === 'sub_filter' || (name === 'return' && at === 1 && !/^30[12378]$/.test(args[0] ?? ''));

const mistake = ({ source }: Directive, cause: string, hint: string): FileError =>
  new FileError(source?.file ?? 'the nginx include', source?.line ?? 1, cause, hint);

function expandArgument(one: Directive, at: number, known: Map<string, string>): string {
  const word = one.args[at] ?? '';
  const valueOf = ([, braced, bare]: (string | undefined)[]): string | undefined =>
    known.get(braced ?? bare ?? '');
  const starts = new Set<number>();
  let length = word.length;
  for (const match of word.matchAll(VARIABLE)) {
    const value = valueOf(match);
    if (value === undefined) continue;
    starts.add(match.index);
    length += value.length - match[0].length;
  }
  if (length > MAX_WORD_LENGTH)
    throw mistake(
      one,
      `an argument of ${one.name} is longer than the 4,096 characters that nginx takes`,
      'Shorten it, or serve the text from a file.',
    );
  return word.replace(
    VARIABLE,
    (match, braced: string | undefined, bare: string | undefined, index: number) => {
      const value = valueOf([match, braced, bare]);
      // A value that follows one of nginx's variables must not lengthen its name.
      if (value === undefined)
        return /^\D/.test(bare ?? '') && starts.has(index + match.length) ? `\${${bare}}` : match;
      const text = isBody(one, at) ? value : value.replace(/[^\P{Cc}\t]+/gu, ' ');
      return takesVariables(one, at) ? text.split('$').join(DOLLAR) : text;
    },
  );
}

/**
 * Fills in the app's variables, as piku does, and leaves nginx's own alone. Each value stays text
 * inside the one word that named it, so no value can become a directive, a variable or a header.
 */
export function expandInclude(directives: Directive[], environment: Variables): Directive[] {
  const known = new Map(Object.entries({ ...environment, PWD: '.' }));
  let total = 0;

  const expandAll = (block: Directive[]): Directive[] => {
    // Each is copied into every location below it.
    const [, second] = block.filter(({ name }) => name === 'root' || name === 'alias');
    if (second) throw mistake(second, 'this block has a root or an alias already', 'Remove one of them.');
    return block.flatMap(expandOne);
  };

  const expandOne = (one: Directive): Directive | [] => {
    // What piku sent to uWSGI goes to an HTTP server here, which needs no such parameters.
    if (
      one.name === 'uwsgi_param' ||
      (one.name === 'include' && /^(uwsgi|proxy)_params$/.test(one.args[0] ?? ''))
    )
      return [];
    const name = one.name.replace(/^uwsgi_/, 'proxy_');
    const words =
      name === 'proxy_pass'
        ? one.args.map((word) => word.replace(PIKU_UPSTREAM, () => OWN_UPSTREAM))
        : one.args;
    const args = words.map((_, at) => {
      const word = expandArgument({ name, args: words, source: one.source }, at, known);
      if ((total += word.length) <= MAX_EXPANDED_LENGTH) return word;
      throw mistake(
        one,
        'with its variables filled in, the file is larger than the limit of 2 MB',
        'Simplify it.',
      );
    });
    // In the order of a stored one, since a routing's id is a digest of its JSON.
    return {
      name,
      args,
      ...(one.block && { block: expandAll(one.block) }),
      source: one.source,
    };
  };
  return expandAll(directives);
}

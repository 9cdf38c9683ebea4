import type { Directive } from '../state/includes.ts';

export type { Directive };

/** Stands for whichever of the app's slots is serving. */
export const OWN_UPSTREAM = 'http://$paas_slot';

/** nginx has no escape for `$`, but this variable holds one. */
export const DOLLAR = '${paas_dollar}';

export function directive(name: string, ...args: (string | number)[]): Directive {
  return { name, args: args.map(String) };
}

export function block(name: string, args: string[], children: Directive[]): Directive {
  return { name, args, block: children };
}

export const when = (condition: string[], ...then: Directive[]): Directive => block('if', condition, then);

export const flatten = (directives: Directive[]): Directive[] =>
  directives.flatMap((one) => [one, ...flatten(one.block ?? [])]);

/** Hands the request to a named location, with its method and body. */
export const jumpTo = (location: string): Directive[] => [
  directive('error_page', 418, '=', location),
  directive('return', 418),
];

export const setsCacheControl = (directives: Directive[]): boolean =>
  directives.some(({ name, args }) => name === 'add_header' && /^cache-control$/i.test(args[0] ?? ''));

const REPEATABLE = [
  'if',
  'set',
  'location',
  'allow',
  'deny',
  'error_page',
  'return',
  'rewrite',
  'set_real_ip_from',
];

/** Those of `defaults` that `chosen` does not set. nginx refuses a directive that is repeated, or doubles a header. */
export function unlessChosen(defaults: Directive[], chosen: Directive[]): Directive[] {
  const keyOf = ({ name, args }: Directive): string =>
    name.endsWith('_header') ? `${name} ${args[0]?.toLowerCase()}` : name;
  const taken = new Set(chosen.map(keyOf));
  return defaults.filter((one) => REPEATABLE.includes(one.name) || !taken.has(keyOf(one)));
}

export function override(defaults: Directive[], chosen: Directive[]): Directive[] {
  return [...unlessChosen(defaults, chosen), ...chosen];
}

/** One nginx token. `$` keeps its meaning even in quotes, so schemas keep it out of users' text. */
export function nginxQuote(word: string): string {
  if (/^[\w@%+=:,./*^~!$[\]-]+$/.test(word)) return word;
  return `"${word.replace(/["\\]/g, '\\$&').replaceAll('\n', '\\n')}"`;
}

/** A user's directive ends in a comment with its source, by which nginx's complaints are traced back. */
export function printDirectives(directives: Directive[], indent = ''): string {
  return directives
    .map(({ name, args, block: children, source }) => {
      const words = args.map(nginxQuote).join(' ');
      const head = name === 'if' ? `if ( ${words} )` : `${nginxQuote(name)} ${words}`.trimEnd();
      const comment = source ? ` # ${source.file}, line ${source.line}` : '';
      if (!children) return `${indent}${head};${comment}\n`;
      return `${indent}${head} {${comment}\n${printDirectives(children, `${indent}  `)}${indent}}\n`;
    })
    .join('');
}

export function hostAndPort(address: string, port: number): string {
  return address.includes(':') ? `[${address}]:${port}` : `${address}:${port}`;
}

export const escapeRegex = (text: string): string => text.replace(/[.*+?^${}()|[\]\\]/g, '\\$&');

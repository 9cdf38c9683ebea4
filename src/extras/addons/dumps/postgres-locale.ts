import type { Warn } from '../../../lib/text/user-file.ts';

/** How a database stores and sorts text. With `icu` or `builtin`, the system's two locales do not sort it. */
export interface Locale {
  encoding: string;
  collate: string;
  ctype: string;
  icu?: string;
  builtin?: string;
  rules?: string;
}

export interface Server {
  major: number;
  /** As `locale -a` lists them. */
  locales: string[];
}

const PLAIN = 'C.UTF-8';
export const DEFAULT_LOCALE: Locale = { encoding: 'UTF8', collate: PLAIN, ctype: PLAIN };
const SCRIPTS: Record<string, string> = { latin: 'Latn', cyrillic: 'Cyrl', devanagari: 'Deva' };
const NOT_FOR_ICU = /^(SQL_ASCII|EUC_JIS_2004|LATIN10|MULE_INTERNAL|WIN874)$/i;

export const literal = (text: string): string => `'${text.replaceAll("'", "''")}'`;
const isPlain = (name: string): boolean => /^(C|POSIX)(\.|$)/.test(name);
const spelling = (name: string): string => name.toLowerCase().replace(/(?<=\.\w*)-/g, '');
export const hasLocale = ({ locales }: Server, name: string): boolean =>
  locales.some((one) => spelling(one) === spelling(name));

const englishNames = (type: 'language' | 'region'): Intl.DisplayNames =>
  new Intl.DisplayNames('en', { type, fallback: 'none' });

let windowsNames: Map<string | undefined, string> | undefined;

/** Windows spells out what others write in two letters, as in `English_United States.1252`. */
function codeOf(englishName: string): string | undefined {
  if (!windowsNames) {
    const letters = [...'abcdefghijklmnopqrstuvwxyz'];
    const codes = letters.flatMap((first) => letters.map((second) => first + second));
    const [languages, regions] = [englishNames('language'), englishNames('region')];
    windowsNames = new Map([
      ...codes.map((code) => [regions.of(code.toUpperCase()), code.toUpperCase()] as const),
      ...codes.map((code) => [languages.of(code), code] as const),
    ]);
  }
  return windowsNames.get(englishName);
}

/** ICU's name for a system's locale, if it is that of a language. */
function languageTag(name: string): string | undefined {
  const [, language = '', region = '', modifier = ''] =
    /^([^_.@-]{2,40})(?:[_-]([^.@]{2,60}))?(?:\.[^@]*)?(?:@(\w+))?$/.exec(name) ?? [];
  const parts = /^[a-z]{2,3}$/.test(language)
    ? [language, Object.hasOwn(SCRIPTS, modifier) ? SCRIPTS[modifier] : '', region]
    : [language && (codeOf(language.replace(/ .*/, '')) ?? '?'), codeOf(region)];
  try {
    const tag = new Intl.Locale(parts.filter(Boolean).join('-'));
    return language === 'und' || englishNames('language').of(tag.language) ? tag.toString() : undefined;
  } catch {
    return undefined;
  }
}

/** The same order, for text in UTF-8. */
export function inUtf8(locale: Locale): Locale {
  const recoded = (name: string): string =>
    /^(C|POSIX)$/.test(name) ? name : name.replace(/(\.[^@]*)?(@euro)?(?=@|$)/, '.UTF-8');
  if (locale.encoding === 'UTF8' && locale.collate.includes('.')) return locale;
  return { ...locale, encoding: 'UTF8', collate: recoded(locale.collate), ctype: recoded(locale.ctype) };
}

/** What `--locale` means: `de-DE` is ICU's, and `de_DE.UTF-8` the system's. */
export function localeNamed(name: string): Locale | undefined {
  if (!/^(C|POSIX|C\.(UTF-8|utf8))$/.test(name) && !(/^[\w.@-]+$/.test(name) && languageTag(name)))
    return undefined;
  if (!isPlain(name) && !/[_.]/.test(name)) return { ...DEFAULT_LOCALE, icu: languageTag(name) };
  return inUtf8({ encoding: '', collate: name, ctype: name });
}

export function describeLocale({ icu, builtin, collate, encoding }: Locale): string {
  const name = icu === undefined ? (builtin ?? collate) : `${icu} (ICU)`;
  return encoding === 'UTF8' ? name : `${name}, with the encoding ${encoding}`;
}

/** Whether they are for the same language, whoever provides it. */
export function isSameOrder(one: Locale, other: Locale): boolean {
  const order = ({ icu, builtin, collate }: Locale): string =>
    languageTag(icu ?? builtin ?? collate) ?? icu ?? 'C';
  return order(one) === order(other);
}

/** The options of a `CREATE DATABASE` or a `CREATE COLLATION`, by their names in lower case. */
export function optionsIn(text: string): Record<string, string | undefined> {
  const pattern =
    /\b(encoding|(?:locale_)?provider|(?:icu_|builtin_)?locale|lc_collate|lc_ctype|icu_rules)\b[\s=]{1,20}(?:'((?:[^']|''){0,10000})'|(\w+))/gi;
  return Object.fromEntries(
    Array.from(text.matchAll(pattern), ([, name = '', quoted, word]) => [
      name.toLowerCase(),
      quoted?.replaceAll("''", "'") ?? word,
    ]),
  );
}

/** Undefined for a `CREATE DATABASE` that names none. */
export function localeIn(options: string): Locale | undefined {
  const given = optionsIn(options);
  const provider = given.locale_provider?.toLowerCase();
  const icu = provider === 'icu' ? (given.icu_locale ?? given.locale) : undefined;
  const builtin = provider === 'builtin' ? (given.builtin_locale ?? given.locale) : undefined;
  const collate = given.lc_collate ?? given.locale ?? ((icu ?? builtin) && PLAIN);
  if (!collate) return undefined;
  const encoding = given.encoding?.toUpperCase().replace('UTF-8', 'UTF8') ?? 'UTF8';
  const ctype = given.lc_ctype ?? given.locale ?? collate;
  return { encoding, collate, ctype, icu, builtin, rules: given.icu_rules };
}

export const HOW_TO_ADD_LOCALES = 'Root can add a locale with: dpkg-reconfigure locales';

/** The nearest that the server has, which is the same object if it has all of it. */
export function fitted(locale: Locale, server: Server, warn: Warn): Locale {
  const fit = { ...locale };
  const plain = locale.encoding === 'UTF8' ? PLAIN : 'C';
  const hasIcu = server.major >= 15 && !NOT_FOR_ICU.test(locale.encoding);
  if (fit.builtin && server.major < 17) {
    fit.collate = fit.ctype = fit.builtin === 'C' ? 'C' : plain;
    fit.builtin = undefined;
  }
  if (fit.icu !== undefined && !hasIcu) {
    fit.collate = fit.ctype = `${fit.icu.replace('-', '_')}.UTF-8`;
    fit.icu = undefined;
  }
  if (fit.rules && server.major < 16) {
    warn(`PostgreSQL ${server.major} has no ICU_RULES, so those have no effect on the order.`);
    fit.rules = undefined;
  }
  const isOneLocale = fit.ctype === fit.collate;
  if (!hasLocale(server, fit.collate)) {
    if (fit.icu === undefined && !fit.builtin && !isPlain(fit.collate)) {
      fit.icu = hasIcu ? languageTag(fit.collate) : undefined;
      const effect = fit.icu
        ? `ICU's ${fit.icu} stands in, which may order punctuation differently`
        : 'text is sorted by its bytes, with Z before a';
      warn(`the server lacks the locale ${fit.collate}, so ${effect}. ${HOW_TO_ADD_LOCALES}`);
    }
    fit.collate = plain;
  }
  if (!hasLocale(server, fit.ctype)) {
    if (fit.icu === undefined && !fit.builtin && !isOneLocale)
      warn(`the server lacks the locale ${fit.ctype}, so ${plain} tells upper case from lower case.`);
    fit.ctype = plain;
  }
  return JSON.stringify(fit) === JSON.stringify(locale) ? locale : fit;
}

export function createDatabase(
  name: string,
  { encoding, collate, ctype, icu, builtin, rules }: Locale,
): string {
  const options = {
    ...{ ENCODING: encoding, LC_COLLATE: collate, LC_CTYPE: ctype },
    ...(icu !== undefined && { LOCALE_PROVIDER: 'icu', ICU_LOCALE: icu }),
    ...(icu !== undefined && rules && { ICU_RULES: rules }),
    ...(builtin && { LOCALE_PROVIDER: 'builtin', BUILTIN_LOCALE: builtin }),
  };
  const given = Object.entries(options).map(([option, value]) => `${option} = ${literal(value)}`);
  return `CREATE DATABASE ${name} WITH TEMPLATE = template0 ${given.join(' ')};`;
}

/** The options of a collation that sorts as the one with this name does elsewhere. */
export function collationLike(name: string, server: Server): string | undefined {
  const system = /^(pg_c_utf8|pg_unicode_fast|C\.utf-?8)$/i.test(name) ? PLAIN : name;
  if (hasLocale(server, system)) return `(provider = libc, locale = ${literal(system)})`;
  const tag = name === 'unicode' ? 'und' : languageTag(name.replace(/-x-icu$/, ''));
  return tag && `(provider = icu, locale = ${literal(tag)})`;
}

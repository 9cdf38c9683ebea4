import { posix } from 'node:path';
import type { Tree } from '../../host/git/tree.ts';
import { type Directive, directive, escapeRegex, when } from '../../nginx/directives.ts';

/** Apache asks each by itself: `Order` with `Deny`, `Require`, and whether PHP runs. One denial is enough. */
const QUESTIONS = ['order', 'require', 'scripts'] as const;

/** Shuts or opens the files below a folder, or only those whose name matches. */
export interface Rule {
  /** From the document root, with a slash at both ends. */
  folder: string;
  /** A regular expression. */
  name?: string;
  of: (typeof QUESTIONS)[number];
  denies: boolean;
}

export interface Htaccess {
  rules: Rule[];
  /** The directives that have no effect, each once. */
  unread: string[];
  /** The lines among them that would keep somebody out. */
  unheeded: number[];
}

/** Modules that Apache has wherever an app ran before. */
const LOADED = /authz_core|authz_host|access_compat|rewrite|alias|mime|php/;
const PROTECTS =
  /^(deny|require|authtype|redirect(match)? (40[134]|gone)|rewriterule .*\[(.*,)?(f|forbidden|r=40[134])[,\]])/;

const wordsOf = (line: string): string[] =>
  Array.from(
    line.matchAll(/"((?:\\.|[^"\\])*)"|'([^']*)'|(\S+)/g),
    ([, double, single, bare]) => double?.replaceAll('\\"', '"') ?? single ?? bare ?? '',
  );

const wildcardPattern = (name: string): string =>
  `^${name.replace(/\[!?[^\]]+\]|./g, (part) => ({ '*': '.*', '?': '.' })[part] ?? (part.length > 1 ? part.replace('[!', '[^') : escapeRegex(part)))}$`;

interface Section {
  name?: string;
  /** Its access lines, in lower case. */
  access: { text: string; line: number }[];
  runsScripts?: boolean;
}

/** Whether each of Apache's two families of directives denies. Undefined if that depends on the visitor. */
function verdicts(lines: string[]): Partial<Record<Rule['of'], boolean>> | undefined {
  const plain = /^(order .*|satisfy all|(deny|allow) from all|require all (denied|granted))$/;
  if (!lines.every((line) => plain.test(line))) return undefined;
  const [denies, allows] = [lines.includes('deny from all'), lines.includes('allow from all')];
  const order = lines.findLast((line) => line.startsWith('order'));
  const isDenialLast = /allow, ?deny|mutual/.test(order ?? '');
  return {
    ...((order || denies || allows) && { order: isDenialLast ? denies || !allows : denies && !allows }),
    ...(lines.some((line) => line.startsWith('require')) && {
      require: !lines.includes('require all granted'),
    }),
  };
}

export function parseHtaccess(text: string, folder: string): Htaccess {
  const top: Section = { access: [] };
  const sections = [top];
  /** What each open container makes of its lines: their section, or that they are unread or do not apply. */
  const open: (Section | 'unread' | 'skipped')[] = [top];
  const unread = new Set<string>();
  const unheeded: number[] = [];
  const lines = text.split('\n');
  for (let index = 0; index < lines.length; index++) {
    const line = index + 1;
    let whole = lines[index]?.trim() ?? '';
    while (whole.endsWith('\\') && index + 1 < lines.length)
      whole = whole.slice(0, -1) + lines[++index]?.trim();
    const [first = '', ...args] = wordsOf(whole.replace(/^(<.*)>$/, '$1'));
    const [name, said] = [first.toLowerCase(), [first, ...args].join(' ').toLowerCase()];
    const current = open.at(-1) ?? top;
    if (!name || name.startsWith('#')) continue;
    if (name.startsWith('</')) {
      if (open.length > 1) open.pop();
    } else if (name.startsWith('<') && typeof current === 'string') open.push(current);
    else if (name === '<ifmodule') open.push(said.includes('!') === LOADED.test(said) ? 'skipped' : current);
    else if (name === '<ifversion')
      open.push(/^<ifversion (<=? ?2\.[0-4]|= ?2\.2)/.test(said) ? 'skipped' : current);
    else if (/^<require(all|any)$/.test(name)) open.push(current);
    else if (/^<files(match)?$/.test(name) && current === top) {
      const isPattern = name === '<filesmatch' || args[0] === '~';
      const given = args.at(-1) ?? '';
      const section = { name: isPattern ? given : wildcardPattern(given), access: [] };
      sections.push(section);
      open.push(section);
    } else if (name.startsWith('<')) open.push('unread');
    else if (current === 'skipped' || said === 'options -indexes') continue;
    else if (current !== 'unread' && /^(order|deny|allow|require|satisfy)$/.test(name))
      current.access.push({ text: said, line });
    else if (current !== 'unread' && /^php_(admin_)?(flag|value) engine /.test(said))
      current.runsScripts = /(on|1|true)$/.test(said);
    else if (
      current !== 'unread' &&
      /^sethandler (none|default-handler|drupal_security)|^removehandler .*\.?php\b/.test(said)
    )
      current.runsScripts = false;
    else {
      unread.add(first);
      if (PROTECTS.test(said)) unheeded.push(line);
    }
  }

  const rules = sections.flatMap(({ name, access, runsScripts }): Rule[] => {
    const verdict = verdicts(access.map((one) => one.text));
    if (!verdict) unheeded.push(...access.slice(0, 1).map(({ line }) => line));
    const all = { ...verdict, scripts: runsScripts === undefined ? undefined : !runsScripts };
    return QUESTIONS.flatMap((of) => (all[of] === undefined ? [] : { folder, name, of, denies: all[of] }));
  });
  return { rules, unread: [...unread], unheeded: unheeded.sort((one, other) => one - other) };
}

/** Those of the commit that lie in the document root or below it, by path. One above comes before one below. */
export async function readHtaccessFiles(tree: Tree, documentRoot: string): Promise<Map<string, Htaccess>> {
  const prefix = posix.join(documentRoot, '/').replace(/^\.\//, '');
  const texts = await tree.texts((path) => path.startsWith(prefix) && posix.basename(path) === '.htaccess');
  const byDepth = [...texts].sort(([one], [other]) => one.length - other.length);
  return new Map(
    byDepth.map(([path, text]) => [
      path,
      parseHtaccess(text, `/${path.slice(prefix.length, -'.htaccess'.length)}`),
    ]),
  );
}

/** For the app's own nginx. As in Apache, the last rule that matches wins, and those with a name come last. */
export function denials(rules: Rule[]): Directive[] {
  if (!rules.some(({ denies }) => denies)) return [];
  const set = (variable: string, value: string): Directive => directive('set', variable, value);
  const ordered = [...rules.filter(({ name }) => !name), ...rules.filter(({ name }) => name)];
  return [
    ...QUESTIONS.map((of) => set(`$ht_${of}`, '')),
    set('$ht_path', '$uri'),
    // What follows a script's name is its argument.
    when(['$uri', '~', String.raw`(?s)^(?<ht_script>.+?\.php)/`], set('$ht_path', '$ht_script')),
    when(['$ht_path', '~', '(?<ht_name>[^/]*)$'], set('$ht_before', '')),
    ...ordered.flatMap(({ folder, name, of, denies }) => {
      const [variable, inFolder] = [`$ht_${of}`, `^${escapeRegex(folder)}`];
      const decide = set(variable, denies ? '1' : '');
      if (!name) return [when(['$ht_path', '~', inFolder], decide)];
      // nginx has no "and", so the name's verdict is taken back outside the folder.
      return [
        set('$ht_before', variable),
        when(['$ht_name', '~', name], decide),
        when(['$ht_path', '!~', inFolder], set(variable, '$ht_before')),
      ];
    }),
    when(['$ht_path', '!~', String.raw`\.php$`], set('$ht_scripts', '')),
    ...QUESTIONS.map((of) => when([`$ht_${of}`], directive('return', 403))),
  ];
}

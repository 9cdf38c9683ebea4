import type { Warn } from '../../../lib/text/user-file.ts';
import { erase, spell, type Token } from './mysql-tokens.ts';

/** A column, a key or a check of a `CREATE TABLE`. */
interface Definition {
  /** With the comma before it. */
  all: Token[];
  /** Those that are in no further brackets. */
  own: Token[];
}

const GEOMETRY = /^(GEOM\w+|(MULTI)?(POINT|LINESTRING|POLYGON))$/;

function definitionsIn(tokens: Token[]): Definition[] {
  const definitions: Definition[] = [];
  let depth = 0;
  for (const token of tokens) {
    const { word } = token;
    if (word === ')' && --depth === 0) break;
    if (word === '(' && depth++ === 0) definitions.push({ all: [], own: [] });
    else if (word === ',' && depth === 1) definitions.push({ all: [token], own: [] });
    else {
      definitions.at(-1)?.all.push(token);
      if (depth === 1 && word !== ')') definitions.at(-1)?.own.push(token);
    }
  }
  return definitions;
}

/** Before any comment that MariaDB would skip. */
function append({ all }: Definition, text: string): void {
  const last = all.findLast((token) => !token.isSkipped);
  if (last) last.text += ` ${text}`;
}

/** Rewords what MySQL 8 writes in a `CREATE TABLE`, and MariaDB would refuse or pass over in silence. */
export function fitTable(tokens: Token[], table: string, warn: Warn): void {
  const generated = new Set<string>();
  const isOfMysql8 = tokens.some(({ word, isSkipped }) => isSkipped || word.includes('_0900_'));
  for (const definition of definitionsIn(tokens)) {
    const { all, own } = definition;
    const words = own.map(({ word }) => word);
    const [first = '', name = own[0]?.text ?? ''] = [words[0]];
    const skipped = spell(own.filter(({ isSkipped }) => isSkipped));
    const isKey = /^(KEY|INDEX|UNIQUE|PRIMARY|FULLTEXT|SPATIAL)$/.test(first);
    const isOnExpression = all.some(({ word }, at) => word === '(' && /^[(,]$/.test(all[at - 1]?.word ?? ''));
    if (first === 'KEY' && isOnExpression) {
      warn(`MariaDB has no index on an expression, so ${own[1]?.text} of ${table} is left out.`);
      erase(all);
    } else if (first === 'CONSTRAINT' && skipped === 'NOT ENFORCED') {
      warn(
        `MariaDB enforces every check, so ${own[1]?.text} of ${table}, which was not enforced, is left out.`,
      );
      erase(all);
    } else if (first === 'PRIMARY' && all.some(({ text }) => generated.has(text))) {
      warn(`MariaDB has no primary key on a generated column, so that of ${table} is a unique key.`);
      for (const token of own.slice(0, 1)) token.text = 'UNIQUE';
    } else {
      const storage = words.findIndex((word) => word === 'VIRTUAL' || word === 'STORED');
      const isGenerated = !isKey && storage > 0 && words.includes('AS');
      const isRequired = words.some((word, at) => word === 'NOT' && words[at + 1] === 'NULL');
      const canHide =
        isGenerated || !isRequired || words.includes('DEFAULT') || words.includes('AUTO_INCREMENT');
      if (skipped === 'INVISIBLE' && !isKey && canHide) append(definition, 'INVISIBLE');
      else if (skipped) warn(`MariaDB passes over ${skipped} in the table ${table}.`);
      if (isOfMysql8 && !isKey && GEOMETRY.test(words[1] ?? ''))
        warn(
          `in ${name} of ${table}, MariaDB reads degrees with the longitude first, and MySQL 8 with the latitude first.`,
        );
      for (const token of own) if (token.word === 'GEOMCOLLECTION') token.text = 'geometrycollection';
      if (!isGenerated) continue;
      generated.add(name);
      erase(own.slice(storage).filter(({ word }) => word === 'NOT' || word === 'NULL'));
      if (isRequired) append(definition, `CHECK (${name} IS NOT NULL)`);
    }
  }
}

const LANGUAGES = new Map(
  Object.entries({
    ...{ cs: 'czech', da: 'danish', de_pb: 'german2', eo: 'esperanto', es: 'spanish', es_trad: 'spanish2' },
    ...{ et: 'estonian', hr: 'croatian', hu: 'hungarian', is: 'icelandic', la: 'roman', lt: 'lithuanian' },
    ...{ lv: 'latvian', nb: 'danish', nn: 'danish', pl: 'polish', ro: 'romanian', sk: 'slovak' },
    ...{ sl: 'slovenian', sv: 'swedish', tr: 'turkish', vi: 'vietnamese' },
  }),
);

/** For one of MySQL 8 or of a newer MariaDB, the nearest that this server has. */
export function nearestCollation(name: string, known: ReadonlySet<string>): string | undefined {
  const [, charset, language = '', strength = ''] =
    /^(utf8mb[34])_(?:(\w{2,7})_)?(?:0900|uca1400\w{0,20}?)_(a[is]_c[is]|bin)(?:_ks)?$/.exec(name) ?? [];
  if (!charset || known.has(name)) return undefined;
  const near = [`${LANGUAGES.get(language)}_nopad_${strength}`, `nopad_${strength}`]
    .map((ending) => `${charset}_uca1400_${ending}`)
    .find((one) => known.has(one));
  return near ?? `${charset}_${strength.endsWith('_ci') ? 'unicode_520_nopad_ci' : 'nopad_bin'}`;
}

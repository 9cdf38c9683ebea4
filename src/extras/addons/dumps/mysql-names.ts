import { nameOf, type Token } from './mysql-tokens.ts';

const wordSet = (words: string): Set<string> => new Set(words.split(' '));
const BEFORE_OBJECT = wordSet(
  'JOIN STRAIGHT_JOIN INTO INSERT REPLACE IGNORE TABLE TABLES TRUNCATE CALL REFERENCES VIEW TRIGGER PROCEDURE FUNCTION EVENT SEQUENCE EXISTS',
);
const BEFORE_SEQUENCE = wordSet('NEXTVAL LASTVAL SETVAL');
const ENDS_TABLES = wordSet('SELECT SET WHERE GROUP ORDER HAVING LIMIT WINDOW UNION INTO RETURNING DO ;');

/** A name before a dot, with no dot before it. */
export interface Qualifier {
  token: Token;
  name: string;
  /** What it qualifies. */
  object: string;
  /** By its place, it is not a table or an alias before a column. */
  isDatabase: boolean;
}

/** In `shop.orders`, shop is a database where a table is due, and may be a table anywhere else. */
export function qualifiersIn(tokens: Token[]): Qualifier[] {
  const found: Qualifier[] = [];
  const outer: (typeof level)[] = [];
  let level = { isQuery: false, listsTables: false };
  let isTableDue = false;
  tokens.forEach((token, at) => {
    const near = (offset: number): string | undefined => tokens[at + offset]?.word;
    const name = near(1) === '.' && near(-1) !== '.' && near(-1) !== '@' ? nameOf(token) : undefined;
    if (name !== undefined && !/^\d+$/.test(token.text)) {
      const isDatabase =
        isTableDue ||
        near(3) === '.' ||
        near(3) === '(' ||
        (near(-1) === 'ON' && near(3) === 'FOR') ||
        (near(-1) === 'FOR' && near(-2) === 'VALUE') ||
        (near(-1) === '(' && BEFORE_SEQUENCE.has(near(-2) ?? ''));
      found.push({ token, name, object: nameOf(tokens[at + 2]) ?? '', isDatabase });
    }
    // After a dot, a keyword is a name.
    const word = near(-1) === '.' ? '' : token.word;
    if (word === '(') {
      outer.push(level);
      level = { isQuery: false, listsTables: isTableDue && level.listsTables };
      isTableDue = level.listsTables;
      return;
    }
    if (word === ')') level = outer.pop() ?? level;
    if (word === 'SELECT' || word === 'DELETE') level.isQuery = true;
    // Not the FROM of EXTRACT or TRIM, nor the UPDATE of a duplicate key, of a lock or of a trigger's event.
    const beginsTables =
      (word === 'FROM' && level.isQuery) ||
      (word === 'UPDATE' && !/^(KEY|FOR|ON|BEFORE|AFTER)$/.test(near(-1) ?? ''));
    if (beginsTables || word === 'UPDATE' || ENDS_TABLES.has(word)) level.listsTables = beginsTables;
    isTableDue = beginsTables || BEFORE_OBJECT.has(word) || (word === ',' && level.listsTables);
  });
  return found;
}

/** Returns the other databases that the statement names. */
export function renameDatabase(tokens: Token[], source: string | undefined): string[] {
  const qualifiers = qualifiersIn(tokens);
  const isAlsoTable = tokens.some((token, at) => tokens[at + 1]?.word !== '.' && nameOf(token) === source);
  for (const { token, name, isDatabase } of qualifiers)
    if (name === source && (isDatabase || !isAlsoTable)) token.text = '`app`';
  return qualifiers.filter(({ name, isDatabase }) => isDatabase && name !== source).map(({ name }) => name);
}

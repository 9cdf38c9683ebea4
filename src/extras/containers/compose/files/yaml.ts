import {
  Composer,
  type CST,
  isAlias,
  isMap,
  isNode,
  isScalar,
  isSeq,
  Lexer,
  LineCounter,
  Parser,
} from 'yaml';
import { FileError } from '../../../../lib/errors.ts';
import { entriesOf, mistake, type Node, type Scope, spend } from './node.ts';

const MAX_DEPTH = 100;

/** Gives one node for each document. A file is parsed once, and may be used in several scopes. */
export type YamlFile = (scope: Scope) => Node[];

const invalid = (file: string, line: number, cause: string | undefined): FileError =>
  new FileError(file, line, `this is not valid YAML: ${cause}`, 'Check the indentation and the quotes.');

const tooDeep = (file: string, line: number): FileError =>
  new FileError(file, line, `this has more than ${MAX_DEPTH} levels, or contains itself`, 'Nest it less.');

/** The library needs a kilobyte for each, so they are counted as they come. */
function* tokensOf({ file, budget }: Scope, text: string, lines: LineCounter): Generator<CST.Token> {
  const parser = new Parser(lines.addNewLine);
  lines.addNewLine(0);
  for (const lexeme of new Lexer().lex(text)) {
    budget.spend('tokens', 1, file, lines.lineStarts.length);
    if (parser.stack.length > MAX_DEPTH + 2) throw tooDeep(file, lines.lineStarts.length);
    yield* parser.next(lexeme);
  }
  yield* parser.end();
}

/** The library makes an Error for each mistake, however many, and most of its cost is the stack trace. */
function withoutStackTraces<T>(work: () => T): T {
  const { stackTraceLimit } = Error;
  Error.stackTraceLimit = 0;
  try {
    return work();
  } finally {
    Error.stackTraceLimit = stackTraceLimit;
  }
}

export function parseYaml(scope: Scope, text: string): YamlFile {
  const lines = new LineCounter();
  const lineOf = (offset: number): number => lines.linePos(offset).line;
  // The library compares each key with all before it, and walks the whole document for each alias.
  const documents = new Composer({ uniqueKeys: false }).compose(tokensOf(scope, text, lines));
  const contents = withoutStackTraces(() =>
    Array.from(documents, ({ errors: [error], contents, range }, index) => {
      if (error) throw invalid(scope.file, lineOf(error.pos[0]), error.message.split(/: |\n/)[0]);
      if (index > 0) scope.budget.spend('files', 1, scope.file, lineOf(range[0]));
      return contents;
    }),
  );
  return (user) => contents.map((content) => toNode(user, content, lineOf));
}

function toNode(scope: Scope, content: unknown, lineOf: (offset: number) => number): Node {
  const anchors = new Map<string, unknown>();
  const targets = new Map<unknown, unknown>();
  const lineAt = (node: unknown): number => lineOf((isNode(node) && node.range?.[0]) || 0);

  /** `isCopy` is set within an alias, where an anchor is not defined anew. */
  const convert = (from: unknown, line: number, depth: number, isCopy: boolean): Node => {
    const inner = (node: unknown, at: number): Node => convert(node, at, depth + 1, isCopy);
    if (depth > MAX_DEPTH) throw tooDeep(scope.file, line);
    if (isAlias(from)) {
      const target = targets.get(from) ?? anchors.get(from.source);
      targets.set(from, target);
      if (!target)
        throw new FileError(
          scope.file,
          line,
          `there is no &${from.source} before this`,
          'Add the anchor, or put the value in quotes.',
        );
      return convert(target, line, depth + 1, true);
    }
    const { anchor, tag } = isNode(from) ? from : {};
    if (anchor && !isCopy) anchors.set(anchor, from);
    const text = isScalar(from) && from.value !== null ? (from.source ?? '') : null;
    const node: Node = {
      scope,
      line,
      tag,
      value: text,
      isNumber: isScalar(from) && typeof from.value === 'number',
    };
    spend(node, 'values', 1);
    spend(node, 'text', text?.length ?? 0);
    if (isSeq(from)) node.value = from.items.map((item) => inner(item, lineAt(item)));
    if (!isMap(from)) return node;

    const entries = new Map<string, Node>();
    const written = new Set<unknown>();
    for (const pair of from.items) {
      const [key, value] = [inner(pair.key, lineAt(pair.key)), inner(pair.value, lineAt(pair.key))];
      if (typeof key.value !== 'string')
        throw mistake(key, 'this key is not a name', 'Put a value that starts with { or [ in quotes.');
      if (key.value === '<<') {
        for (const merged of Array.isArray(value.value) ? value.value : [value]) {
          spend(key, 'values', entriesOf(merged).size);
          for (const [name, entry] of entriesOf(merged)) if (!entries.has(name)) entries.set(name, entry);
        }
        continue;
      }
      const identity = isScalar(pair.key) ? pair.key.value : pair.key;
      if (written.has(identity)) throw invalid(scope.file, key.line, 'Map keys must be unique');
      written.add(identity);
      entries.set(key.value, value);
    }
    node.value = entries;
    return node;
  };
  return convert(content, 1, 0, false);
}

import { type Document, isAlias, isMap, isScalar, isSeq, LineCounter, parseAllDocuments } from 'yaml';
import { FileError } from '../../errors.ts';
import { entriesOf, mistake, type Node, type Scope } from './node.ts';

/** Aliases of aliases can stand for more than any memory holds. */
const MAX_NODES = 200_000;
const MAX_DEPTH = 100;

/** One node for each document. */
export function parseYaml(scope: Scope, text: string): Node[] {
  const lineCounter = new LineCounter();
  const lineOf = (offset: number): number => lineCounter.linePos(offset).line;
  const uniqueKeys = (one: unknown, other: unknown): boolean =>
    isScalar(one) && isScalar(other) && one.value === other.value && one.value !== '<<';
  // Each look-up walks the whole document.
  const targets = new Map<unknown, unknown>();
  let count = 0;

  const convert = (document: Document, from: unknown, line: number, depth: number): Node => {
    const inner = (node: unknown, at: number = line): Node => convert(document, node, at, depth + 1);
    const lineAt = (node: unknown): number => lineOf((node as { range?: number[] } | null)?.range?.[0] ?? 0);
    if (++count > MAX_NODES || depth > MAX_DEPTH)
      throw new FileError(scope.file, line, 'this is too large, or contains itself', 'Use fewer aliases.');
    if (isAlias(from)) {
      const target = targets.get(from) ?? from.resolve(document);
      targets.set(from, target);
      if (!target)
        throw new FileError(
          scope.file,
          line,
          `there is no &${from.source} before this`,
          'Add the anchor, or put the value in quotes.',
        );
      return inner(target);
    }
    const node = { scope, line, tag: (from as { tag?: string } | null)?.tag };
    if (isSeq(from)) return { ...node, value: from.items.map((item) => inner(item, lineAt(item))) };
    if (!isMap(from))
      return { ...node, value: isScalar(from) && from.value !== null ? (from.source ?? '') : null };
    const entries = new Map<string, Node>();
    for (const pair of from.items) {
      const [key, value] = [inner(pair.key, lineAt(pair.key)), inner(pair.value, lineAt(pair.key))];
      if (typeof key.value !== 'string')
        throw mistake(key, 'this key is not a name', 'Put a value that starts with { or [ in quotes.');
      if (key.value !== '<<') entries.set(key.value, value);
      else
        for (const merged of Array.isArray(value.value) ? value.value : [value])
          for (const [name, entry] of entriesOf(merged)) if (!entries.has(name)) entries.set(name, entry);
    }
    return { ...node, value: entries };
  };

  return Array.from(parseAllDocuments(text, { lineCounter, uniqueKeys, prettyErrors: false }), (document) => {
    const [error] = document.errors;
    if (error)
      throw new FileError(
        scope.file,
        lineOf(error.pos[0]),
        `this is not valid YAML: ${error.message.split(/: |\n/)[0]}`,
        'Check the indentation and the quotes.',
      );
    return convert(document, document.contents, 1, 0);
  });
}

// eslint-plugin-import passes over type imports when it looks for circles, so these rules are our own.
import { existsSync, readFileSync, statSync } from 'node:fs';
import { dirname, join, relative, resolve } from 'node:path';
import ts from 'typescript';
import { LAYERS, RUN_BY_ROOT } from './layers.js';

const SOURCE = join(import.meta.dirname, '../../src');

const nameOf = (file) => relative(SOURCE, file);
const layerOf = (file) =>
  LAYERS.filter((layer) => `${nameOf(file)}/`.startsWith(`${layer}/`)).sort(
    (one, other) => other.length - one.length,
  )[0] ?? dirname(nameOf(file));

function sourceFile(importer, specifier) {
  const file = /^\..*\.ts$/.test(specifier) ? resolve(dirname(importer), specifier) : undefined;
  return file && existsSync(file) ? file : undefined;
}

const known = new Map();

function importsOf(file) {
  const { mtimeMs } = statSync(file);
  if (known.get(file)?.mtimeMs !== mtimeMs) {
    const { importedFiles } = ts.preProcessFile(readFileSync(file, 'utf8'));
    const files = importedFiles.flatMap(({ fileName }) => sourceFile(file, fileName) ?? []);
    known.set(file, { mtimeMs, files });
  }
  return known.get(file).files;
}

function shortestWay(from, to) {
  const ways = new Map([[from, [from]]]);
  for (const [file, way] of ways) {
    if (file === to) return way;
    for (const next of importsOf(file)) if (!ways.has(next)) ways.set(next, [...way, next]);
  }
  return undefined;
}

/** A rule from a function that says what is wrong with one import, if anything is. */
const rule = (judge) => ({
  create(context) {
    const visit = (node) => {
      const imported = node.source && sourceFile(context.filename, String(node.source.value));
      const message = imported && judge(context.filename, imported, node);
      if (message) context.report({ node, message });
    };
    return {
      'ImportDeclaration, ImportExpression, TSImportType, ExportAllDeclaration, ExportNamedDeclaration':
        visit,
    };
  },
});

const isRunByRoot = (file) =>
  ['server/root/', ...RUN_BY_ROOT].some((entry) =>
    entry.endsWith('/') ? nameOf(file).startsWith(entry) : nameOf(file) === entry,
  );

export default {
  rules: {
    layers: rule((file, imported) => {
      const [own, other] = [layerOf(file), layerOf(imported)];
      const unknown = [own, other].find((layer) => !LAYERS.includes(layer));
      if (unknown) return `${unknown} has no place in scripts/lint/layers.js.`;
      if (other.startsWith('extras/') && !own.startsWith('extras/') && own !== 'wiring.ts')
        return 'The core knows an extra only through wiring.ts.';
      return (
        LAYERS.indexOf(other) > LAYERS.indexOf(own) && `${own} lies below ${other}, and may not import it.`
      );
    }),
    'no-circles': rule((file, imported) => {
      const way = shortestWay(imported, file);
      return way && `This closes a circle: ${[file, ...way].map(nameOf).join(' → ')}`;
    }),
    'run-by-root': rule(
      (file, imported, { importKind }) =>
        importKind !== 'type' &&
        isRunByRoot(file) &&
        !isRunByRoot(imported) &&
        `Root would run ${nameOf(imported)}, which is not listed in scripts/lint/layers.js.`,
    ),
  },
};

import type { Tree } from './tree.ts';

// Reads files that belong to other tools. Each of those refuses a broken one better than paas could.

/** Empty for a file that is missing or huge, and for a link that leads nowhere. */
export const textOf = async (tree: Tree, file: string): Promise<string> =>
  (await tree.text(file).catch(() => '')) ?? '';

export type Table = Partial<Record<string, unknown>>;

export const tableAt = (value: unknown, ...keys: string[]): Table =>
  keys.reduce<Table>((table, key) => tableAt(table[key]), typeof value === 'object' && value ? value : {});

/** Undefined if the file is not valid. */
export async function readToml(tree: Tree, file: string): Promise<Table | undefined> {
  const text = await textOf(tree, file);
  if (!text) return {};
  const { parse } = await import('smol-toml');
  try {
    return parse(text);
  } catch {
    return undefined;
  }
}

/** The same for JSON that may have comments. */
export async function readJsonc(tree: Tree, file: string): Promise<Table> {
  const text = await textOf(tree, file);
  return text ? tableAt((await import('jsonc-parser')).parse(text)) : {};
}

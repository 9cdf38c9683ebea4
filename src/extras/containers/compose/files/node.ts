import { FileError, PaasError } from '../../../../lib/errors.ts';
import type { Warn } from '../../../../lib/text/user-file.ts';
import type { Variables } from '../../../../state/names.ts';
import type { Budget } from './budget.ts';
import { MissingVariable, interpolate } from './interpolate.ts';

/** What the values of one file have in common. */
export interface Scope {
  file: string;
  /** Where its relative paths start, from the top of the repo. */
  folder: string;
  variables: Variables;
  warn: Warn;
  budget: Budget;
}

/** A value of a Compose file. Numbers and booleans stay as they were written, and variables are filled in on reading. */
export interface Node {
  scope: Scope;
  line: number;
  value: string | null | Node[] | Map<string, Node>;
  /** `!reset` or `!override`. */
  tag?: string;
  /** Whether YAML takes it for one. */
  isNumber?: boolean;
}

export const placeOf = ({ scope, line }: Node): string => `${scope.file}, line ${line}`;

export function mistake({ scope, line, value }: Node, cause: string, hint: string): FileError {
  const named =
    typeof value === 'string'
      ? Array.from(value.matchAll(/\$\{?(\w+)(?![\w]|:?-)/g), ([, name = '']) => name)
      : [];
  const missing = named.find((name) => !Object.hasOwn(scope.variables, name));
  return missing
    ? new MissingVariable(missing, scope.file, line, cause, hint)
    : new FileError(scope.file, line, cause, hint);
}

/** Gives the node's file and line to an error that has none. */
export function blaming<T>(node: Node, work: () => T): T {
  try {
    return work();
  } catch (error) {
    if (!(error instanceof PaasError) || error.constructor !== PaasError) throw error;
    throw mistake(node, error.message, error.hint ?? 'Remove some.');
  }
}

export function spend({ scope, line }: Node, kind: Parameters<Budget['spend']>[0], amount: number): void {
  scope.budget.spend(kind, amount, scope.file, line);
}

export const leavesTheApp = (node: Node, what: string, hint = 'Remove it.'): FileError =>
  mistake(node, `${what} would leave the app`, hint);

const wrongShape = (node: Node, shape: string): FileError =>
  mistake(node, `this must be ${shape}`, 'Check the indentation, the dashes and the colons.');

export const isMap = (node: Node | undefined): boolean => node?.value instanceof Map;

export function entriesOf(node: Node | undefined): Map<string, Node> {
  if (node?.value instanceof Map) return node.value;
  if (!node || node.value === null) return new Map();
  throw wrongShape(node, 'a mapping, with lines such as KEY: VALUE');
}

/** Undefined also for a key with no value. */
export function child(node: Node | undefined, key: string): Node | undefined {
  const found = entriesOf(node).get(key);
  return found?.value === null ? undefined : found;
}

/** A single value counts as a list of one. */
export function itemsOf(node: Node | undefined): Node[] {
  if (!node || node.value === null) return [];
  if (node.value instanceof Map) throw wrongShape(node, 'a list, with a dash before each item');
  return Array.isArray(node.value) ? node.value : [node];
}

export function textOf(node: Node): string {
  const { scope, line, value } = node;
  if (typeof value === 'object' && value !== null)
    throw wrongShape(node, 'one value; text that has ": " in it needs quotes');
  const text = interpolate(value ?? '', { ...scope, line });
  if (text.includes('\0')) throw mistake(node, 'this holds a NUL byte', 'Remove it.');
  return text;
}

/** Undefined also where it comes out empty. */
export function textAt(node: Node | undefined, key: string): string | undefined {
  const found = child(node, key);
  return (found && textOf(found)) || undefined;
}

/** A list of `KEY=VALUE` or `KEY`, as the mapping that it stands for. */
export function asMap(node: Node): Node {
  if (!Array.isArray(node.value)) return node;
  const entries = node.value.map((item): [string, Node] => {
    if (typeof item.value !== 'string') throw wrongShape(item, 'NAME=VALUE or NAME');
    const [key = '', value = null] = item.value.split(/=(.*)/s);
    return [key, { ...item, value }];
  });
  return { ...node, value: new Map(entries) };
}

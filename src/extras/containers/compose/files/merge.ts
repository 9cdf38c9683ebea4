import { asMap, entriesOf, isMap, type Node, spend } from './node.ts';

const REPLACED_WHOLE = ['command', 'entrypoint', 'test'];
/** Each may be written as a list or as a mapping. */
const LIST_OR_MAP = ['environment', 'args', 'depends_on', 'networks', 'labels', 'sysctls'];
const ONE_OR_LIST = ['env_file', 'tmpfs'];

function inLongForm(node: Node, key: string): Node {
  if (LIST_OR_MAP.includes(key)) return asMap(node);
  if (typeof node.value !== 'string') return node;
  if (key === 'build') return { ...node, value: new Map([['context', node]]) };
  return ONE_OR_LIST.includes(key) ? { ...node, value: [node] } : node;
}

/** `over` on top of `base`, as a later file or a service that extends another. */
export function merge(base: Node | undefined, over: Node, key = ''): Node {
  const lower = base && over.tag !== '!override' ? inLongForm(base, key) : undefined;
  const upper = inLongForm(over, key);
  for (const { value } of lower ? [lower, upper] : [])
    spend(over, 'values', value instanceof Map ? value.size : Array.isArray(value) ? value.length : 0);
  if (upper.value instanceof Map) {
    const entries = new Map(isMap(lower) ? entriesOf(lower) : []);
    for (const [name, value] of upper.value) {
      if (value.tag === '!reset') entries.delete(name);
      // These names are the user's own, and mean nothing to the merge.
      else
        entries.set(
          name,
          merge(entries.get(name), value, ['services', ...LIST_OR_MAP].includes(key) ? '' : name),
        );
    }
    return { ...(lower ?? upper), value: entries };
  }
  if (REPLACED_WHOLE.includes(key) || !lower) return upper;
  if (Array.isArray(lower.value) && Array.isArray(upper.value))
    return { ...upper, value: [...lower.value, ...upper.value] };
  return upper.value === null && typeof lower.value === 'object' ? lower : upper;
}

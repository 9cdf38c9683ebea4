import { listed } from '../../../lib/text/format.ts';
import { didYouMean } from '../../../lib/text/suggest.ts';
import { type Condition, CONDITIONS } from '../../../state/containers.ts';
import { child, entriesOf, itemsOf, mistake, type Node, textAt, textOf } from './files/node.ts';
import { type Declared, isOneShot, ownerIn, volumesFrom } from './service.ts';
import { flagAt } from './values.ts';

/** Fills in what each service depends on, and returns them so that each comes after those. `all` has those of other profiles too. */
export function inOrderOfNeed(active: Map<string, Declared>, all: string[], leftOut: string[]): Declared[] {
  const ordered = new Set<Declared>();
  const visit = (declared: Declared, path: string[]): void => {
    if (ordered.has(declared)) return;
    for (const { name, node, condition, alias, isRequired } of needsIn(declared.node)) {
      const needed = active.get(name);
      if (!needed && (!isRequired || leftOut.includes(name))) continue;
      if (!needed && all.includes(name))
        throw mistake(
          node,
          `${path.at(-1)} needs ${name}, whose profile is not on`,
          'Name the profile in COMPOSE_PROFILES.',
        );
      if (!needed)
        throw mistake(
          node,
          `there is no service ${name}`,
          `${didYouMean(name, all)}The file has ${listed(all, 20)}.`,
        );
      if (path.includes(name))
        throw mistake(
          node,
          `these depend on each other: ${[...path.slice(path.indexOf(name)), name].join(', ')}`,
          'Remove one of the dependencies.',
        );
      declared.service.dependsOn[needed.service.name] ??= condition;
      if (alias) needed.service.aliases.push(alias);
      visit(needed, [...path, name]);
    }
    ordered.add(declared);
  };
  for (const [name, declared] of active) visit(declared, [name]);
  for (const { service, node } of ordered) {
    service.aliases = [...new Set(service.aliases)];
    const named = ownerIn(node);
    const owner = named && active.get(named.name)?.service;
    if (named && (!owner || isOneShot([...ordered], { service: owner })))
      throw mistake(
        named.node,
        `${named.name} does not keep running`,
        'Share the network of a service that does.',
      );
    if (owner) service.sidecarOf = owner.sidecarOf ?? owner.name;
  }
  return [...ordered];
}

interface Need {
  name: string;
  node: Node;
  condition: Condition;
  isRequired: boolean;
  alias?: string;
}

function needsIn(service: Node): Need[] {
  const named = [...entriesOf(child(service, 'depends_on'))].map(([key, node]): Need => {
    const written = textAt(node, 'condition') ?? 'service_started';
    const condition = CONDITIONS.find((known) => known === written);
    if (!condition)
      throw mistake(
        child(node, 'condition') ?? node,
        `${written} is not a condition`,
        `${didYouMean(written, CONDITIONS)}Use ${CONDITIONS.join(' or ')}.`,
      );
    return {
      name: textOf({ ...node, value: key }),
      node,
      condition,
      isRequired: flagAt(node, 'required') !== false,
    };
  });
  const linked = itemsOf(child(service, 'links')).map((node): Need => {
    const [name = '', alias] = textOf(node).split(':');
    return { name, node, alias, condition: 'service_started', isRequired: true };
  });
  const owner = ownerIn(service);
  const shared = [...volumesFrom(service), ...(owner ? [owner] : [])].map(({ name, node }): Need => ({
    name,
    node,
    condition: 'service_started',
    isRequired: true,
  }));
  return [...named, ...linked, ...shared];
}

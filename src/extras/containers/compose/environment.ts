import { assertWithinLimits } from '../../../env/limits.ts';
import { SETTINGS } from '../../../env/settings-table.ts';
import { PathIndex } from '../../../host/git/path-index.ts';
import { readUserFile } from '../../../lib/text/user-file.ts';
import type { Variables } from '../../../state/names.ts';
import { parseComposeEnv } from './files/env-file.ts';
import type { ComposeInputs } from './files/load.ts';
import { blaming, child, isMap, itemsOf, type Node, placeOf, spend, textAt } from './files/node.ts';
import { repoPath } from './files/paths.ts';
import { asVariables, flagAt, variablesIn } from './values.ts';

/** What a service's `env_file` and `environment` set. Config overrides the first, and the second overrides config. */
export async function environmentOf(
  service: Node,
  { top, own, note, warn }: ComposeInputs,
): Promise<{ environment: Variables; overrides: string[] }> {
  const index = await PathIndex.of(top);
  let environment: Variables = {};
  for (const item of itemsOf(child(service, 'env_file'))) {
    const long = isMap(item) ? item : undefined;
    const named = child(long, 'path') ?? item;
    const file = repoPath(named);
    const real = blaming(named, () => index.file(file));
    const text = real && (await readUserFile(top, real, warn));
    const variables = { ...environment, ...item.scope.variables };
    spend(item, 'variables', Object.keys(variables).length);
    if (text !== undefined) {
      environment = {
        ...environment,
        ...parseComposeEnv({ ...item.scope, file, variables }, text, textAt(long, 'format') === 'raw'),
      };
    } else if (flagAt(long, 'required') !== false) {
      note(`${file} is not in the commit, so the app's config takes its place.`);
      const passed = Object.entries(own).filter(
        ([name]) => !Object.hasOwn(SETTINGS, name) && name !== 'PATH',
      );
      environment = { ...environment, ...Object.fromEntries(passed) };
    }
  }
  for (const name of Object.keys(environment)) environment[name] = own[name] ?? environment[name] ?? '';

  const entries = variablesIn(child(service, 'environment'));
  const overrides = entries
    .filter(
      ({ name, value, node }) =>
        Object.hasOwn(own, name) && own[name] !== value && !String(node.value).includes(name),
    )
    .map(
      ({ name, node }) =>
        `${placeOf(node)} sets ${name}, so the app's own does not reach that service. To let it, write \${${name}:-DEFAULT}`,
    );
  environment = { ...environment, ...asVariables(entries) };
  blaming(child(service, 'environment') ?? service, () => assertWithinLimits(environment));
  for (const [name, value] of Object.entries(environment)) spend(service, 'text', name.length + value.length);
  return { environment, overrides };
}

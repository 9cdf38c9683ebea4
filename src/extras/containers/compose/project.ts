import { PathIndex } from '../../../host/git/path-index.ts';
import { PaasError } from '../../../lib/errors.ts';
import { listed } from '../../../lib/text/format.ts';
import { didYouMean } from '../../../lib/text/suggest.ts';
import type { Warn } from '../../../lib/text/user-file.ts';
import { inOrderOfNeed } from './dependencies.ts';
import { type ComposeInputs, loadFiles } from './files/load.ts';
import { child, entriesOf, itemsOf, mistake, textOf } from './files/node.ts';
import { assertStaysInApp, idleKeysNote } from './keys.ts';
import { MountReader } from './mounts.ts';
import { isBackingPort } from './ports.ts';
import { type Declared, readService, typeName } from './service.ts';

const MAX_SERVICES = 1000;

export interface Project {
  /** Each comes after those that it depends on. */
  services: Declared[];
  web?: Declared;
}

/** Whether another service waits for this one to end. */
export const isOneShot = ({ services }: Project, { service: { name } }: Declared): boolean =>
  services.some(({ service }) => service.dependsOn[name] === 'service_completed_successfully');

function chooseWeb(services: Declared[], { webService, note }: ComposeInputs): Declared | undefined {
  const lasting = services.filter((one) => !isOneShot({ services }, one));
  const namesIn = (those: Declared[]): string[] => those.map(({ service }) => service.name);
  const named = (name: string): Declared | undefined =>
    lasting.find(({ service }) => service.name === typeName(name));
  if (webService) {
    if (named(webService)) return named(webService);
    throw new PaasError(
      `PAAS_WEB_SERVICE names ${webService}, and no such service runs`,
      `${didYouMean(webService, namesIn(lasting))}There are ${listed(namesIn(lasting), 20)}.`,
    );
  }

  const candidates = lasting.filter(({ published }) => published && !isBackingPort(published.target));
  if (candidates.length === 0 && !named('web'))
    note('No service has ports, so none gets requests. PAAS_WEB_SERVICE names one that should.');
  if (candidates.length <= 1) return candidates[0] ?? named('web');
  const isOwn = ({ recipe }: Declared): boolean => recipe !== undefined;
  const isInFront = (one: Declared): boolean =>
    isOwn(one) ||
    services.some((other) => isOwn(other) && Object.hasOwn(one.service.dependsOn, other.service.name));
  const onPort80 = ({ published }: Declared): boolean => published?.published === 80;
  // A database's admin page has ports too, so the app's own code comes before port 80 alone.
  const signs = [
    (one: Declared) => onPort80(one) && isInFront(one),
    isOwn,
    (one: Declared) => one === named('web'),
  ];
  const [web] = signs.map((sign) => candidates.filter(sign)).find((those) => those.length === 1) ?? [];
  if (!web)
    throw new PaasError(
      `${listed(namesIn(candidates))} have ports, and only one service gets requests`,
      'Name it in PAAS_WEB_SERVICE, with config:set or in ENV.',
    );
  note(
    `${web.service.name} gets the requests, and ${listed(namesIn(candidates.filter((one) => one !== web)))} none. PAAS_WEB_SERVICE changes that.`,
  );
  return web;
}

function onceEach(say: Warn): Warn {
  const said = new Set<string>();
  return (text) => void (said.has(text) || (said.add(text), say(text)));
}

/** Reads and checks the Compose files, the same way for a push, a change of config and `paas check`. */
export async function readProject(given: ComposeInputs): Promise<Project> {
  const inputs = { ...given, warn: onceEach(given.warn), note: onceEach(given.note) };
  const project = await loadFiles(inputs);
  const all = entriesOf(child(project, 'services'));
  const profiles = new Set(
    inputs.profiles.length > 0
      ? inputs.profiles
      : project.scope.variables.COMPOSE_PROFILES?.split(',').map((name) => name.trim()),
  );
  const active = [...all].filter(([name, node]) => {
    const own = itemsOf(child(node, 'profiles')).map(textOf);
    return (
      !name.startsWith('x-') &&
      (own.length === 0 || own.some((profile) => profiles.has(profile) || profiles.has('*')))
    );
  });
  if (active.length === 0) {
    idleKeysNote(project, []);
    throw mistake(
      child(project, 'services') ?? project,
      'there is no service to run',
      all.size > 0 ? 'Name a profile in COMPOSE_PROFILES.' : 'List them under services:',
    );
  }
  const [, surplus] = active[MAX_SERVICES] ?? [];
  if (surplus) throw mistake(surplus, 'there are more than 1,000 services', 'Split them among several apps.');
  for (const [, node] of active) assertStaysInApp(node);
  const idle = idleKeysNote(
    project,
    active.map(([, node]) => node),
  );

  const mounts = new MountReader(project, inputs, await PathIndex.of(inputs.top));
  const declared = new Map<string, Declared>();
  const types = new Set<string>();
  for (const [name, node] of active) {
    if (types.has(typeName(name)))
      throw mistake(node, `two services would be the process type ${typeName(name)}`, 'Rename one.');
    types.add(typeName(name));
    declared.set(name, await readService(name, node, mounts, inputs));
  }
  const services = inOrderOfNeed(declared, [...all.keys()]);
  if (idle) inputs.note(idle);
  return { services, web: chooseWeb(services, inputs) };
}

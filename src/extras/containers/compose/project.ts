import { PathIndex } from '../../../host/git/path-index.ts';
import type { Warn } from '../../../lib/text/user-file.ts';
import type { PublicPort } from '../../../state/app.ts';
import type { Image } from '../../../state/containers.ts';
import { inOrderOfNeed } from './dependencies.ts';
import { type ComposeInputs, loadFiles } from './files/load.ts';
import { child, entriesOf, itemsOf, mistake, textOf } from './files/node.ts';
import { assertStaysInApp, idleKeysNote } from './keys.ts';
import { MountReader } from './mounts.ts';
import { watchesDocker } from './proxies.ts';
import { type Declared, readService, typeName } from './service.ts';
import { chooseWeb, type WebChoice } from './web.ts';

const MAX_SERVICES = 1000;

export interface Project extends WebChoice {
  /** Each comes after those that it depends on. */
  services: Declared[];
  profiles: string[];
}

/** With the choice of the web service that their EXPOSE allows. */
export const withImages = async (
  { services, profiles }: Project,
  inputs: ComposeInputs,
  imageOf: (one: Declared) => Image,
): Promise<Project> => ({ services, profiles, ...(await chooseWeb(services, inputs, imageOf)) });

/** For each port of the file that leads nowhere, what would publish it. */
export function unpublishedNotes(
  { services, web, port, passedBy }: Project,
  app: string,
  open: PublicPort[],
): string[] {
  return services.flatMap((one) => {
    const { name } = one.service;
    const served = one === web ? [port ?? one.service.port, 443] : [];
    const closed = one.ports.filter(
      ({ target, protocol }) =>
        target &&
        !(served.includes(target) && (protocol === 'tcp' || target === 443)) &&
        !open.some((other) => other.type === name && other.inside === target && other.protocol === protocol),
    );
    return (one === passedBy ? [] : closed).map(({ target, published = target, protocol, isLocal }) => {
      const suffix = protocol === 'udp' ? '/udp' : '';
      const how = `To open it to everybody: ports:add ${app} ${[22, 80, 443].includes(published ?? 0) ? 'PORT' : published}:${target}${suffix} --service ${name}`;
      return `Port ${target}${suffix} of ${name} is not published.${isLocal ? '' : ` ${how}`}`;
    });
  });
}

function onceEach(say: Warn): Warn {
  const said = new Set<string>();
  return (text) => void (said.has(text) || (said.add(text), say(text)));
}

/** If none is named, Compose turns on the profile with the empty name. */
function activeProfiles(given: string[] | undefined, variable = ''): string[] {
  if (given?.length) return given;
  const names = variable.split(',').map((name) => name.trim());
  // Only a build of paas 0.1.0 has an empty list. It follows config, and has no image for the empty profile.
  return given ? names.filter(Boolean) : names;
}

/** Reads and checks the Compose files, the same way for a push, a change of config and `paas check`. */
export async function readProject(given: ComposeInputs): Promise<Project> {
  const inputs = { ...given, warn: onceEach(given.warn), note: onceEach(given.note) };
  const project = await loadFiles(inputs);
  const all = entriesOf(child(project, 'services'));
  const profiles = activeProfiles(inputs.profiles, project.scope.variables.COMPOSE_PROFILES);
  const turnedOn = new Set(profiles);
  const chosen = [...all].filter(([name, node]) => {
    const own = itemsOf(child(node, 'profiles')).map(textOf);
    return (
      !name.startsWith('x-') &&
      (own.length === 0 || own.some((profile) => turnedOn.has(profile) || turnedOn.has('*')))
    );
  });
  const proxies = chosen.flatMap(([name, node]) => (watchesDocker(node) ? name : []));
  const active = chosen.filter(([name]) => !proxies.includes(name));
  for (const name of proxies)
    inputs.note(
      `${name} is left out. It routes requests by watching Docker, and paas has its own nginx for that.`,
    );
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
    inputs.followsDocker ? ['name'] : [],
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
  const services = inOrderOfNeed(declared, [...all.keys()], proxies);
  if (idle) inputs.note(idle);
  return { services, profiles, ...(await chooseWeb(services, inputs)) };
}

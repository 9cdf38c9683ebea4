import { isIP } from 'node:net';
import { posix } from 'node:path';
import { MAX_PER_TYPE } from '../../../env/values.ts';
import { fullReference, isImageReference } from '../../../lib/text/image-reference.ts';
import { checkCommand, type HealthCheck, type Service } from '../../../state/containers.ts';
import { isReservedKey } from '../../../state/names.ts';
import type { Recipe } from '../dockerfile/recipe.ts';
import { maySpeakHttp } from '../plan/ports.ts';
import { environmentOf } from './environment.ts';
import { type ComposeInputs, PROJECT_NAME } from './files/load.ts';
import {
  asMap,
  child,
  entriesOf,
  isMap,
  itemsOf,
  leavesTheApp,
  mistake,
  type Node,
  textAt,
  textOf,
} from './files/node.ts';
import { shortPath } from './files/paths.ts';
import type { MountReader } from './mounts.ts';
import { isTcp, likeliestPort, type PortPair, portsIn } from './ports.ts';
import { readBuild } from './recipe.ts';
import { bytesAt, countAt, flagAt, patternAt, secondsAt, wordsAt } from './values.ts';

const HOST = /^\w[\w.-]{0,252}$/;

/** A service as its file has it. The rest takes its image to know. */
export interface Declared {
  node: Node;
  service: Omit<
    Service,
    'image' | 'isBuilt' | 'getsConfig' | 'isExclusive' | 'check' | 'restart' | 'hasFront'
  >;
  reference?: string;
  /** The reference with its registry and its tag. */
  fullName?: string;
  recipe?: Recipe;
  pullsAlways: boolean;
  /** What it changes of the image's check. */
  check: Partial<HealthCheck> | null;
  ports: PortPair[];
  /** The likeliest of them. */
  published?: PortPair;
  count: number;
  /** Undefined where the file does not say. */
  restart?: string;
  /** Warnings, for a service that gets the app's config. */
  overrides: string[];
}

/** In the name of a process, a dot comes before its number. */
export const typeName = (service: string): string => service.replaceAll('.', '-');

/** Whether another service waits for this one to end. */
export const isOneShot = (services: Declared[], { service: { name } }: Pick<Declared, 'service'>): boolean =>
  services.some(({ service }) => service.dependsOn[name] === 'service_completed_successfully');

export function volumesFrom(service: Node): { name: string; readOnly: boolean; node: Node }[] {
  return itemsOf(child(service, 'volumes_from')).map((node) => {
    if (textOf(node).startsWith('container:')) throw leavesTheApp(node, 'a container of the server');
    const [name = '', access] = textOf(node)
      .replace(/^service:/, '')
      .split(':');
    return { name, readOnly: access === 'ro', node };
  });
}

/** The service whose network this one shares. */
export function ownerIn(service: Node): { name: string; node: Node } | undefined {
  const node = child(service, 'network_mode');
  const name = /^service:(.*)/s.exec(textAt(service, 'network_mode') ?? '')?.[1];
  if (!node || name === undefined) return undefined;
  for (const key of ['ports', 'expose', 'hostname', 'extra_hosts']) {
    const own = child(service, key);
    if (own && (isMap(own) || itemsOf(own).length > 0))
      throw mistake(
        own,
        `a service that shares the network of ${name} has no ${key} of its own`,
        `Move that to ${name}.`,
      );
  }
  return { name, node };
}

function checkOf(check: Node | undefined): Declared['check'] {
  const test = child(check, 'test');
  const words = test && (Array.isArray(test.value) ? itemsOf(test).map(textOf) : ['CMD-SHELL', textOf(test)]);
  if (flagAt(check, 'disable') || words?.[0] === 'NONE') return null;
  const argv = words && checkCommand(words);
  if (test && !argv?.length)
    throw mistake(
      test,
      'test must start with CMD, CMD-SHELL or NONE, and name a command',
      'Write ["CMD", "PROGRAM", "ARGUMENT"], or one string.',
    );
  const given = {
    argv,
    interval: secondsAt(check, 'interval'),
    timeout: secondsAt(check, 'timeout'),
    startPeriod: secondsAt(check, 'start_period'),
    retries: countAt(check, 'retries'),
  };
  return Object.fromEntries(Object.entries(given).filter(([, value]) => value));
}

function extraHostsOf(node: Node | undefined): string[] {
  const pairs = isMap(node)
    ? [...entriesOf(node)].flatMap(([name, list]) =>
        itemsOf(list).map((item) => ({ item, text: `${name}:${textOf(item)}` })),
      )
    : itemsOf(node).map((item) => ({ item, text: textOf(item) }));
  return pairs.flatMap(({ item, text }) => {
    const [, name = '', list = ''] = /^([^:=]*)[:=](.*)$/s.exec(text) ?? [];
    const addresses = list.split(',').map((address) => address.trim().replace(/^\[|\]$/g, ''));
    if (!HOST.test(name) || !addresses.every((address) => isIP(address) || address === 'host-gateway'))
      throw mistake(item, 'this is not a name and an address', 'Write NAME:ADDRESS.');
    return addresses.map((address) => `${name}:${address}`);
  });
}

function aliasesOf(name: string, node: Node, project: string | undefined): string[] {
  const networks = child(node, 'networks');
  const inNetworks = [...entriesOf(networks && asMap(networks)).values()].flatMap((network) =>
    itemsOf(child(network, 'aliases')).map(textOf),
  );
  const all = [name, textAt(node, 'container_name'), textAt(node, 'hostname'), ...inNetworks];
  // Docker's name for its first container.
  if (project && !textAt(node, 'container_name')) all.push(`${project}-${name}-1`);
  return [...new Set(all.flatMap((alias) => (alias && HOST.test(alias) ? alias : [])))];
}

/** An earlier paas took any word for `always`. */
function policyOf(node: Node, { followsDocker }: ComposeInputs): string | undefined {
  const known = followsDocker ? /^(no|false|none|always|unless-stopped|on-failure(:\d+)?)$/ : /^/;
  return patternAt(node, 'restart', known, 'no, always, on-failure or unless-stopped')?.replace(
    /^(false|none)$/,
    'no',
  );
}

function countOf(node: Node): number {
  const count = countAt(child(node, 'deploy'), 'replicas') ?? countAt(node, 'scale') ?? 1;
  if (count > MAX_PER_TYPE)
    throw mistake(node, `a service has at most ${MAX_PER_TYPE} replicas`, 'Lower the number.');
  return count;
}

function referenceOf(name: string, node: Node): string | undefined {
  const reference = textAt(node, 'image');
  const isBuilt = child(node, 'build') !== undefined;
  if (reference && isImageReference(reference)) return reference;
  // The name of an image that is built here is only a label.
  if (isBuilt) return undefined;
  if (!reference) throw mistake(node, `${name} has neither image nor build`, 'Give it one of them.');
  throw mistake(
    child(node, 'image') ?? node,
    `${JSON.stringify(reference)} is not the name of an image`,
    'Write NAME:TAG in lower case, and set any variable in it.',
  );
}

/** All but its dependencies, which take the other services to know. */
export async function readService(
  name: string,
  node: Node,
  mounts: MountReader,
  inputs: ComposeInputs,
): Promise<Declared> {
  if (!/^\w[\w.-]{0,62}$/.test(name) || isReservedKey(name))
    throw mistake(
      node,
      `${JSON.stringify(name)} cannot be the name of a service`,
      'Use up to 63 letters, digits, hyphens and underscores.',
    );
  const [reference, build] = [referenceOf(name, node), child(node, 'build')];
  const { environment, overrides } = await environmentOf(node, inputs);
  const list = (key: string): string[] => itemsOf(child(node, key)).map(textOf);
  const mounted = mounts.mountsOf(node);
  const [ports, exposed] = [portsIn(child(node, 'ports')), portsIn(child(node, 'expose'))];
  const published = likeliestPort(ports);
  const targets = [...ports, ...exposed].filter(isTcp).flatMap(({ target }) => target ?? []);
  const folder = textAt(node, 'working_dir');
  return {
    ...{ node, reference, ports, published, overrides, count: countOf(node) },
    restart: policyOf(node, inputs),
    fullName: reference && fullReference(reference),
    recipe: build && (await readBuild(build, mounts, inputs, reference)),
    pullsAlways: textAt(node, 'pull_policy') === 'always',
    check: checkOf(child(node, 'healthcheck')),
    service: {
      name: typeName(name),
      environment,
      mounts: mounted,
      aliases: aliasesOf(
        name,
        node,
        inputs.followsDocker ? mounts.project.scope.variables[PROJECT_NAME] : undefined,
      ),
      dependsOn: {},
      fingerprint: mounts.fingerprintOf(mounted),
      entrypoint: wordsAt(node, 'entrypoint')?.filter((word, index) => word || index > 0),
      command: wordsAt(node, 'command'),
      // Often ${UID}:${GID}, for a developer's own files.
      user: textAt(node, 'user')?.replace(/^:.*|:$/, '') || undefined,
      folder: folder && posix.resolve('/', shortPath(node, folder)),
      port: likeliestPort(
        inputs.followsDocker && !maySpeakHttp(published?.target)
          ? [...ports, ...exposed]
          : published
            ? [published]
            : exposed,
      )?.target,
      ports: targets.length > 1 ? targets : undefined,
      isOffline: textAt(node, 'network_mode') === 'none' || undefined,
      stopSignal: patternAt(node, 'stop_signal', /^[\w+]+$/, 'a signal such as SIGINT'),
      init: flagAt(node, 'init'),
      hostname: patternAt(node, 'hostname', HOST, 'a host name'),
      extraHosts: extraHostsOf(child(node, 'extra_hosts')),
      sharedMemoryBytes: bytesAt(node, 'shm_size'),
      readOnly: flagAt(node, 'read_only'),
      addedCapabilities: list('cap_add'),
      droppedCapabilities: list('cap_drop'),
      noNewPrivileges: list('security_opt').some((option) => /^no-new-privileges([:=]true)?$/.test(option)),
    },
  };
}

import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import * as v from 'valibot';
import { listFolder, remove } from '../lib/system/files.ts';
import type { App } from './app.ts';
import { Count, Port, Protocol, Slot } from './names.ts';
import { readState, writeState } from './store.ts';

/** `web.2.v7.a` is the second web process of release 7, in slot a. `redis.1.addon` and the engine belong to no release. */
export const InstanceName = v.pipe(
  v.string(),
  v.regex(/^\w[\w-]{0,62}\.\d{1,4}\.(v\d{1,9}\.[ab]|(b\.)?addon|engine)$/),
);

/** Holds the namespaces that all of an app's containers share. */
export const ENGINE_INSTANCE = 'podman.1.engine';

/** The half of the cluster's relay that listens on the server's own ports, and the half among Compose services. */
export const OUTER_RELAY = 'door.1.engine';
export const INNER_RELAY = 'door.2.engine';

/** Listens on the app's public ports. */
export const PORTS_RELAY = 'ports.1.engine';

/** The name of one of the processes of an instance on the cluster. */
export const replicaName = (name: string, index: number): string => name.replace('.0.', `.${index}.`);

export const CronInstanceName = v.pipe(v.string(), v.regex(/^\w[\w-]{0,62}\.1\.cron$/));

export const cronInstance = (type: string): string => `${type}.1.cron`;
export const isCronInstance = (name: string): boolean => name.endsWith('.cron');

/** An add-on, the engine or a relay. */
export const isDataInstance = (name: string): boolean => /\.(addon|engine)$/.test(name);

/** In the order in which they stop: each may need those after it. */
export const TIERS = ['apps', 'services', 'data'] as const;
export type Tier = (typeof TIERS)[number];

/** `backing` are the Compose services that the app's own code relies on, such as its database. */
export function tierOf(name: string, backing: string[] = []): Tier {
  if (isDataInstance(name)) return 'data';
  return backing.includes(name.split('.')[0] ?? '') ? 'services' : 'apps';
}

const RecordedInstance = v.object({
  name: InstanceName,
  type: v.string(),
  index: Count,
  place: v.optional(v.picklist(['server', 'cluster'])),
  release: Count,
  slot: Slot,
  port: Port,
  stopTimeout: v.number(),
  /** Set where the name does not tell: any service of a Compose file may get the traffic. */
  getsTraffic: v.optional(v.boolean()),
  /** Set for a Compose service that others call: the port of its place, which every release of it shares. */
  front: v.optional(Port),
  /** The ports of the server's loopback that lead to others of its container, for the app's public ports. */
  forwards: v.optional(v.array(v.object({ port: Port, inside: Port, protocol: Protocol }))),
  /** Set if it shares the network of another service: which, and the name of that one's container. */
  owner: v.optional(v.object({ type: v.string(), container: v.string() })),
  /** Set if it never runs beside another release of its type. */
  stopsFirst: v.optional(v.boolean()),
  /** Set on the cluster, where one instance, with the index 0, stands for all processes of its type. */
  replicas: v.optional(Count),
  /** Their own port, if they get the traffic. A release that is cut short loses its record while they still may. */
  listensOn: v.optional(Port),
  /** Set once it gets no new requests: when it stopped getting them, and when its time is up. */
  retired: v.optional(v.object({ at: v.number(), deadline: v.number() })),
});

/** The records of earlier versions, in files and in Swarm's labels, tell the place only by the index. */
export const Instance = v.pipe(
  RecordedInstance,
  v.transform((recorded) => ({
    ...recorded,
    place: recorded.place ?? (recorded.index === 0 ? 'cluster' : 'server'),
  })),
);

export type Instance = v.InferOutput<typeof Instance>;

export type Forward = NonNullable<Instance['forwards']>[number];

/** Whose supervisor has the instance: this server's, or the cluster's. */
export type Place = Instance['place'];

/** Enough to ask after a process. One with no place, such as an add-on, is on the server. */
export type Started = Pick<Instance, 'name'> & { place?: Place };

export const isOnCluster = ({ place }: { place?: Place }): boolean => place === 'cluster';
export const isOnServer = (instance: { place?: Place }): boolean => !isOnCluster(instance);

/** Everything that may be running: recorded before it starts, forgotten after it has stopped. */
export function readInstances(app: App): Instance[] {
  return listFolder(app.paths.instances)
    .flatMap((name) => readState(join(app.paths.instances, name), Instance) ?? [])
    .sort((one, other) =>
      one.type === other.type ? one.index - other.index : one.type < other.type ? -1 : 1,
    );
}

export function recordInstance(app: App, instance: Instance): void {
  mkdirSync(app.paths.instances, { recursive: true });
  writeState(join(app.paths.instances, instance.name), instance, { durable: false });
}

export function forgetInstance(app: App, { name }: Instance): void {
  remove(join(app.paths.launch, name));
  remove(join(app.paths.instances, name));
}

export function activeInstances(app: App): Instance[] {
  return readInstances(app).filter(({ retired }) => !retired);
}

export function without(instances: Instance[], others: Instance[]): Instance[] {
  return instances.filter(({ name }) => !others.some((other) => other.name === name));
}

export const isWeb = ({ type, getsTraffic }: Pick<Instance, 'type' | 'getsTraffic'>): boolean =>
  getsTraffic ?? type === 'web';

/** Whether `old` must have ended before `next` starts. */
export function isInTheWayOf(old: Instance, next: Instance): boolean {
  const isOtherStart = old.release !== next.release || old.slot !== next.slot;
  return old.port === next.port || (Boolean(next.stopsFirst) && old.type === next.type && isOtherStart);
}

export const namesOf = (instances: Started[]): string[] => instances.map(({ name }) => name);

/** The name that users see: `web.2`, or `web` for all of a type on the cluster. */
export function processName(instanceName: string): string {
  return instanceName.split('.', 2).join('.').replace(/\.0$/, '');
}

/** What is known of a process before it is started. */
export type Process = Pick<Instance, 'type' | 'index' | 'port' | 'replicas'>;

import * as v from 'valibot';
import { Digest } from '../../state/cluster.ts';
import { Instance, InstanceName } from '../../state/instances.ts';
import { Count } from '../../state/names.ts';

const HostLabel = v.pipe(v.string(), v.regex(/^\w[\w.-]{0,252}$/));
const Path = v.pipe(v.string(), v.startsWith('/'));

/** One process type of one release. It can name nothing of a node: no file, port, device or right. */
export const SwarmServicePlan = v.object({
  instance: Instance,
  /** In the app's own repository. */
  image: Digest,
  /** A shell script that takes `start` or `check`. It and `files` become secrets. */
  script: v.string(),
  files: v.array(
    v.object({
      target: Path,
      text: v.string(),
      grant: v.optional(v.object({ uid: Count, gid: Count, mode: v.pipe(Count, v.maxValue(0o777)) })),
    }),
  ),
  /** Folders that start empty, and end with the container. */
  folders: v.array(
    v.object({
      target: Path,
      inMemory: v.boolean(),
      readOnly: v.optional(v.boolean()),
      bytes: v.optional(Count),
    }),
  ),
  user: v.optional(v.string()),
  folder: v.optional(Path),
  hostname: v.optional(HostLabel),
  aliases: v.array(HostLabel),
  hosts: v.array(v.tuple([v.pipe(v.string(), v.ip()), HostLabel])),
  init: v.picklist(['none', 'signals-first', 'signals-all']),
  stopSignal: v.pipe(v.string(), v.regex(/^[\w+]+$/)),
  readOnly: v.boolean(),
  droppedCapabilities: v.array(v.pipe(v.string(), v.regex(/^\w+$/))),
  memoryBytes: v.optional(Count),
  cpuPercent: v.optional(Count),
  /** In seconds: how long the script's check may fail after the start, and later. */
  check: v.nullable(v.object({ atStart: v.number(), later: v.number(), timeout: v.number() })),
});

/** An nginx on the first server, inside the app's network. Its config is the app's own file. */
export const Relay = v.object({
  name: v.pipe(v.string(), v.regex(/^[a-z0-9]{1,16}$/)),
  aliases: v.array(HostLabel),
});

const Task = v.object({
  index: Count,
  /** Null until it has one. */
  node: v.nullable(v.string()),
  /** Swarm's word for it, such as `preparing` or `failed`. */
  state: v.string(),
  /** Whether it runs or is about to, on a node that is up. */
  isAlive: v.boolean(),
  isWanted: v.boolean(),
  error: v.string(),
  exitCode: v.nullable(v.number()),
  address: v.nullable(v.string()),
  container: v.optional(v.string()),
  nodeAddress: v.optional(v.string()),
  createdAt: v.number(),
  changedAt: v.number(),
});

/** Each task is one try to run one process. */
export const SwarmServices = v.array(
  v.object({ instance: Instance, isStopping: v.boolean(), changedAt: v.number(), tasks: v.array(Task) }),
);

export const Nodes = v.array(
  v.object({
    id: v.string(),
    name: v.string(),
    address: v.string(),
    isFirst: v.boolean(),
    isUp: v.boolean(),
    availability: v.picklist(['active', 'pause', 'drain']),
    /** By app, the instance of each process that it has. */
    processes: v.record(v.string(), v.array(InstanceName)),
  }),
);

export const Relays = v.array(v.object({ name: v.string(), isUp: v.boolean(), error: v.string() }));

const NodeId = v.pipe(v.string(), v.regex(/^[a-z0-9]{25}$/));

/** New each time that the app comes to the cluster, since nodes keep a network of the same name for a while after its removal. */
const NetworkId = v.pipe(v.string(), v.regex(/^[0-9a-f]{12}$/));

export const CLUSTER_ACTIONS = [
  v.object({ do: v.literal('start-service'), network: NetworkId, service: SwarmServicePlan }),
  v.object({ do: v.literal('stop-services'), instances: v.array(InstanceName) }),
  v.object({ do: v.literal('remove-services'), instances: v.array(InstanceName) }),
  v.object({ do: v.literal('describe-services') }),
  v.object({ do: v.literal('collect-logs'), logBytes: Count, logFiles: Count }),
  v.object({ do: v.literal('set-relays'), network: NetworkId, relays: v.array(Relay) }),
  v.object({ do: v.literal('clear-cluster') }),
  v.object({ do: v.literal('describe-relays') }),
  v.object({ do: v.literal('describe-nodes') }),
  v.object({
    do: v.literal('set-node'),
    node: NodeId,
    to: v.picklist(['active', 'pause', 'drain', 'removed']),
  }),
  v.object({ do: v.literal('check-cluster-firewall') }),
  v.object({ do: v.literal('collect-garbage') }),
] as const;

export type ClusterAction = v.InferOutput<(typeof CLUSTER_ACTIONS)[number]>;
export type SwarmServicePlan = v.InferOutput<typeof SwarmServicePlan>;
export type Relay = v.InferOutput<typeof Relay>;
export type RelayFacts = v.InferOutput<typeof Relays>[number];
export type SwarmService = v.InferOutput<typeof SwarmServices>[number];
export type Task = v.InferOutput<typeof Task>;
export type ClusterNode = v.InferOutput<typeof Nodes>[number];

export const isForCluster = (action: { do: string }): action is ClusterAction =>
  CLUSTER_ACTIONS.some(({ entries }) => entries.do.literal === action.do);

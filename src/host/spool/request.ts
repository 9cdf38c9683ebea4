import * as v from 'valibot';
import { Calendar } from '../../lib/schedule/calendar.ts';
import { Zone } from '../../lib/schedule/zone.ts';
import { HostName, Routing } from '../../nginx/routing.ts';
import { CronInstanceName, InstanceName } from '../../state/instances.ts';
import { AppName, Count, ToolchainName } from '../../state/names.ts';
import { PortRules } from '../../state/port-rules.ts';
import { CLUSTER_ACTIONS } from './cluster.ts';

/** The name of an empty request, whose only effect is that `apply` starts. */
export const WAKE_REQUEST = 'wake';

const Instances = v.array(InstanceName);

export const UnitSettings = v.object({
  stopTimeout: v.pipe(Count, v.minValue(1)),
  /** By process type. */
  memoryBytes: v.record(v.string(), Count),
  cpuPercent: v.record(v.string(), Count),
  logBytes: Count,
  logFiles: Count,
  /** Whether the instances run podman. */
  containers: v.optional(v.boolean()),
  /** The Compose services that stop after the others. */
  backing: v.optional(v.array(v.string())),
});

const CronJob = v.object({ instance: CronInstanceName, calendar: Calendar, zone: Zone });

/** Everything that the paas account can ask of root. Each action is safe to repeat. */
const Action = v.variant('do', [
  v.object({ do: v.literal('provision') }),
  v.object({ do: v.literal('take-over'), from: AppName }),
  v.object({ do: v.literal('allow-containers') }),
  v.object({ do: v.literal('add-build'), build: Count }),
  v.object({ do: v.literal('drop-builds'), builds: v.array(Count) }),
  v.object({ do: v.literal('take-toolchain'), name: ToolchainName }),
  v.object({ do: v.literal('start'), instances: Instances, unit: UnitSettings }),
  v.object({ do: v.literal('stop'), instances: Instances }),
  v.object({ do: v.literal('kill'), instances: Instances }),
  v.object({ do: v.literal('schedule'), jobs: v.array(CronJob), unit: UnitSettings }),
  v.object({ do: v.literal('check-routing'), routing: Routing }),
  v.object({ do: v.literal('route'), routing: v.nullable(Routing) }),
  v.object({
    do: v.literal('certificate'),
    source: v.picklist(['acme', 'custom']),
    names: v.array(HostName),
    pem: v.nullable(v.string()),
  }),
  v.object({ do: v.literal('renew-local'), name: HostName }),
  v.object({ do: v.literal('describe-closed-ports') }),
  v.object({ do: v.literal('guard-ports'), rules: PortRules }),
  v.object({ do: v.literal('check-firewall') }),
  v.object({ do: v.literal('rotate-logs') }),
  v.object({ do: v.literal('empty-cache') }),
  v.object({ do: v.literal('start-backups') }),
  v.object({ do: v.literal('check-nginx') }),
  v.object({ do: v.literal('rewrite-nginx') }),
  v.object({ do: v.literal('publish-nginx') }),
  v.object({ do: v.literal('describe-sshd') }),
  v.object({ do: v.literal('describe-sites') }),
  v.object({ do: v.literal('describe-namespaces') }),
  v.object({ do: v.literal('describe-intruders') }),
  v.object({ do: v.literal('remove'), purge: v.boolean() }),
  ...CLUSTER_ACTIONS,
]);

/** Ends the name of a request that others need not wait for. */
export const ASIDE_SUFFIX = '.aside.json';

/** These may wait for Docker, for a node or for the disk, and change nothing that another action reads. */
const ASIDE: Action['do'][] = [
  'describe-services',
  'describe-relays',
  'describe-nodes',
  'collect-logs',
  'collect-garbage',
  'take-toolchain',
];

export const mayGoAside = (actions: Action[]): boolean =>
  actions.length > 0 && actions.every((action) => ASIDE.includes(action.do));

export const Request = v.object({ app: AppName, actions: v.array(Action) });
export const Answer = v.object({
  error: v.nullable(v.object({ message: v.string(), hint: v.optional(v.string()) })),
  /** What the last action has found out. */
  facts: v.optional(v.unknown()),
});

export type Action = v.InferOutput<typeof Action>;
export type UnitSettings = v.InferOutput<typeof UnitSettings>;
export type Answer = v.InferOutput<typeof Answer>;
export type CronJob = v.InferOutput<typeof CronJob>;

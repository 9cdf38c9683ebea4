import * as v from 'valibot';
import { PaasError } from '../lib/errors.ts';
import { digest } from '../lib/text/digest.ts';
import { Count } from './names.ts';

export const SWARM_PORT = 2377;
export const REGISTRY_PORT = 5443;
/** On every node. */
export const USAGE_PORT = 5444;

/** Set on the first server of a cluster. */
export const ClusterSettings = v.object({
  address: v.pipe(v.string(), v.ipv4()),
  /** Of the interface that has the address. Docker would assume 1500. */
  mtu: Count,
});

export type ClusterSettings = v.InferOutput<typeof ClusterSettings>;

export const ClusterRegistryLogin = v.object({ username: v.string(), password: v.string() });

export const Digest = v.pipe(v.string(), v.regex(/^sha256:[0-9a-f]{64}$/));

export const clusterRegistryOf = ({ address }: Pick<ClusterSettings, 'address'>): string =>
  `${address}:${REGISTRY_PORT}`;

export function requireCluster({ cluster }: { cluster?: ClusterSettings }): ClusterSettings {
  if (cluster) return cluster;
  throw new PaasError(
    'this server has no cluster',
    'As root on a server that paas setup has made, run: paas cluster:init --address IP',
  );
}

/** A static program on every node. In each container it reads the config, and runs the checks. */
export const BUSYBOX = { onNode: '/bin/busybox', inContainer: '/.paas/busybox' };

/** Where Debian has it. Other builds of nginx have it built in. */
export const STREAM_MODULE = '/usr/lib/nginx/modules/ngx_stream_module.so';

/** A name in Swarm and in its DNS, which allow 63 characters and few kinds. */
export function swarmName(app: { name: string }, part: string): string {
  const readable = `${app.name.slice(0, 20)}-${part.slice(-24)}`.replace(/[^a-z0-9]+/gi, '-');
  return `paas-${readable}-${digest([app.name, part])}`.replace(/-+/g, '-').toLowerCase();
}

/** Among an app's logs: how far those of its processes on the cluster have been copied. */
export const LOG_CURSORS = 'cursors.json';

import { existsSync } from 'node:fs';
import { join } from 'node:path';
import * as v from 'valibot';
import { PaasError } from '../lib/errors.ts';
import { ClusterSettings } from './cluster.ts';
import { Count, Port, Variables } from './names.ts';
import { type HostPaths, hostPaths } from './paths.ts';
import { readState, writeState } from './store.ts';

const Address = v.pipe(v.string(), v.ip());

export const HostSettings = v.object({
  /** Of the paas that has set it up. */
  version: v.optional(v.string()),
  supervisor: v.picklist(['systemd', 'embedded']),
  domain: v.nullable(v.string()),
  runFolder: v.string(),
  /** Where podman has its sockets, if not in `runFolder`. */
  engineFolder: v.optional(v.string()),
  /** Under `paas serve`, whose folder may be too long for a socket's name. */
  wakerPort: v.optional(Port),
  webhookPort: v.optional(Port),
  /** How to run paas itself. */
  command: v.array(v.string()),
  /** The PATH that apps start from. */
  path: v.string(),
  /** More that apps start from. */
  variables: v.optional(Variables),
  appPorts: v.tuple([Port, Port]),
  /** Absent on a server that was set up before there was one, and under `paas serve`. */
  firewall: v.optional(v.picklist(['on', 'off', 'unavailable'])),
  /** The cap on all apps together, in bytes. Absent under `paas serve`, and where they were too large for one. */
  appsMemory: v.optional(v.union([v.picklist(['auto', 'off']), Count])),
  /** Whether root has let apps run containers. */
  containers: v.optional(v.boolean()),
  /** Set if builds may fetch from conda-forge. Each address replaces the usual one. */
  toolchains: v.optional(
    v.object({ channel: v.optional(v.string()), micromambaUrl: v.optional(v.string()) }),
  ),
  cluster: v.optional(ClusterSettings),
  /** The server that the apps have moved from. For a while, nginx takes its word for a visitor's address. */
  forwarder: v.optional(v.object({ address: Address, until: v.number() })),
  /** What follows `ssh` to reach this server. */
  sshTarget: v.string(),
  acme: v.optional(
    v.object({
      email: v.string(),
      directory: v.optional(v.string()),
      rootCertificate: v.optional(v.string()),
      /** The program that sets TXT records, without which no wildcard is ordered. */
      dnsHook: v.optional(v.string()),
    }),
  ),
  cloudflareIps: v.optional(v.string()),
  nginx: v.object({
    binary: v.string(),
    configFile: v.optional(v.string()),
    pidFile: v.string(),
    version: v.string(),
    /** The arguments of nginx's `user` directive. */
    worker: v.array(v.string()),
    workerGroup: Count,
    loopbackOnly: v.boolean(),
    ipv6: v.boolean(),
    httpPort: Port,
    httpsPort: Port,
    /** The server_names_hash_bucket_size that the host's own config sets, if it does. */
    nameBucketSize: v.nullable(Count),
    /** How many requests and WebSockets one app may have open. */
    requestsPerApp: v.optional(Count),
    /** Whether the host's own config sets large_client_header_buffers. */
    setsHeaderBuffers: v.optional(v.boolean()),
  }),
});

export type HostSettings = v.InferOutput<typeof HostSettings>;

export interface Host extends HostSettings {
  root: string;
  paths: HostPaths;
}

export const DEFAULT_APP_PORTS: [number, number] = [20000, 29999];

export function findHost(root: string): Host | undefined {
  const settings = readState(join(root, 'host.json'), HostSettings);
  return settings && toHost(root, settings);
}

export function loadHost(root: string): Host {
  const host = findHost(root);
  if (host) return host;
  throw new PaasError(`no paas server is set up in ${root}`, 'Run paas setup as root, or paas serve.');
}

export function toHost(root: string, settings: HostSettings): Host {
  return { ...settings, root, paths: hostPaths(root, settings.runFolder, settings.engineFolder) };
}

export function saveHost(host: Host): void {
  writeState(host.paths.settings, v.parse(HostSettings, host), {
    mode: host.supervisor === 'systemd' ? 0o644 : 0o600,
  });
}

/** Present while the apps are another server's, before a move or after it. */
export const Standby = v.object({
  forwardTo: v.optional(Address),
  /** Set while the files are a copy that has not been finished. */
  isPartial: v.optional(v.boolean()),
});
export type Standby = v.InferOutput<typeof Standby>;

export const readStandby = (host: Host): Standby | undefined => readState(host.paths.standby, Standby);

/** Whatever a command changed here would be lost. */
export function assertInUse(host: Host): void {
  const standby = readStandby(host);
  if (standby?.forwardTo && !standby.isPartial)
    throw new PaasError(
      `the apps have moved to the server at ${standby.forwardTo}`,
      'Use that address until DNS has followed.',
    );
  if (standby || existsSync(host.paths.closed))
    throw new PaasError(
      'this server is part of a move',
      'Try again after that. If the move has failed, run it again.',
    );
}

export const trustedForwarder = ({ forwarder }: Host): string[] =>
  forwarder && Date.now() < forwarder.until ? [forwarder.address] : [];

export function paasCommand(host: Host, ...args: string[]): string[] {
  return [...host.command, '--root', host.root, ...args];
}

/** A command as the user would type it, for hints. */
export function typed(host: Host, command: string): string {
  return `ssh ${host.sshTarget} ${command}`;
}

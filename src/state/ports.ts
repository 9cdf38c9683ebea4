import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import * as v from 'valibot';
import { errorCode, PaasError } from '../lib/errors.ts';
import { linkTarget, listFolder, pointLink, readIfPresent, remove, syncFolder } from '../lib/system/files.ts';
import { canListen } from '../lib/system/sockets.ts';
import type { App } from './app.ts';
import type { Host } from './host.ts';
import { Port } from './names.ts';
import { readState, writeState } from './store.ts';

const PortsFile = v.object({ ports: v.record(v.string(), Port) });

/** An app's ports by what they are for, such as `web.1.a`. */
export type Ports = Record<string, number>;

export function readPorts(app: App): Ports {
  return readState(app.paths.ports, PortsFile)?.ports ?? {};
}

/** Gives each use a port that it then keeps; those in `renew` get another one. */
export async function assignPorts(app: App, uses: string[], renew: string[] = []): Promise<Ports> {
  const ports = readPorts(app);
  const missing = uses.filter((use) => !ports[use] || renew.includes(use));
  for (const use of missing) ports[use] = await claimFreePort(app);
  if (missing.length > 0) writeState(app.paths.ports, { ports });
  return ports;
}

/** False if it is another app's. */
export const claimPort = (app: App, port: number): boolean => claim(app, port) === app.name;

export function releasePort(app: App, port: number): void {
  if (portHolder(app.host, port) === app.name) remove(join(app.host.paths.ports, String(port)));
}

export function claimPinnedPort(app: App, port: number): void {
  if (!claimPort(app, port)) {
    throw new PaasError(`PORT=${port} belongs to another app`, 'Choose another port, or leave PORT unset.');
  }
}

export function portHolder(host: Host, port: number): string | undefined {
  return linkTarget(join(host.paths.ports, String(port)));
}

export function releasePorts(app: App, keep: number[] = []): void {
  for (const port of listFolder(app.host.paths.ports)) {
    const link = join(app.host.paths.ports, port);
    if (!keep.includes(Number(port)) && linkTarget(link) === app.name) remove(link);
  }
}

/** Making a link is atomic, so claims need no host-wide lock. Returns who holds the port. */
function claim(app: App, port: number): string | undefined {
  const link = join(app.host.paths.ports, String(port));
  try {
    symlinkSync(app.name, link);
    syncFolder(app.host.paths.ports);
  } catch (error) {
    if (errorCode(error) !== 'EEXIST') throw error;
  }
  return linkTarget(link);
}

async function claimFreePort(app: App): Promise<number> {
  const [first, last] = app.host.appPorts;
  const size = last - first + 1;
  const offset = Math.floor(Math.random() * size);
  const ephemeral = (readIfPresent('/proc/sys/net/ipv4/ip_local_port_range') ?? '').split(/\s+/).map(Number);
  const [low = 0, high = 0] = ephemeral;
  // A host tuned to use every port for outgoing connections leaves no choice.
  const avoidEphemeral = first < low || last > high;
  for (let step = 0; step < size; step++) {
    const port = first + ((offset + step) % size);
    if (avoidEphemeral && port >= low && port <= high) continue;
    if (portHolder(app.host, port)) continue;
    if ((await canListen('127.0.0.1', port)) && claimPort(app, port)) return port;
  }
  throw new PaasError(`every port from ${first} to ${last} is taken`, 'Scale down or destroy an app.');
}

export function passOnPorts(old: App, app: App): void {
  const { ports } = app.host.paths;
  for (const link of listFolder(ports).map((port) => join(ports, port)))
    if (linkTarget(link) === old.name) pointLink(link, app.name);
  syncFolder(ports);
}

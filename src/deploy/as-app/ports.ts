import { isDeepStrictEqual } from 'node:util';
import type { Settings } from '../../env/settings.ts';
import { ask } from '../../host/spool/ask.ts';
import { supervisorOf } from '../../host/supervisor/index.ts';
import { explain } from '../../lib/errors.ts';
import { listeningPorts } from '../../lib/system/sockets.ts';
import type { Warn } from '../../lib/text/user-file.ts';
import type { App } from '../../state/app.ts';
import { installedPortRules, type PortRules } from '../../state/port-rules.ts';
import { assignPorts, readPorts } from '../../state/ports.ts';

/** An add-on listens on loopback alone, and other apps may have been given its URL. */
function planPortRules(app: App, { pinned, allowFrom }: Omit<PortRules, 'ports'>): PortRules {
  const ports = Object.entries(readPorts(app)).flatMap(([use, port]) =>
    /^addon\.\D/.test(use) || port === pinned ? [] : port,
  );
  return { ports: ports.sort((one, other) => one - other), pinned, allowFrom };
}

const portRulesFor = (app: App, { PORT, PAAS_ALLOW_FROM }: Settings): PortRules =>
  planPortRules(app, { pinned: PORT ?? null, allowFrom: PAAS_ALLOW_FROM ?? [] });

export function hasPortRules(app: App, settings: Settings): boolean {
  return (
    app.host.firewall !== 'on' || isDeepStrictEqual(installedPortRules(app), portRulesFor(app, settings))
  );
}

/** Call before anything listens. An app keeps its ports, so most deploys ask for nothing. */
export async function guardPorts(app: App, settings: Settings, warn: Warn): Promise<void> {
  if (hasPortRules(app, settings)) return;
  await ask(app, { do: 'guard-ports', rules: portRulesFor(app, settings) }).catch((error: unknown) =>
    warn(`the ports of ${app.name} may be open to others: ${explain(error).message}`),
  );
}

/** A job may run before there is a release. A failure here shows again when there is one. */
async function guardJobPort(app: App, port: number): Promise<void> {
  if (app.host.firewall !== 'on') return;
  const { ports = [], pinned = null, allowFrom = [] } = installedPortRules(app) ?? {};
  if (ports.includes(port) || port === pinned) return;
  await ask(app, { do: 'guard-ports', rules: planPortRules(app, { pinned, allowFrom }) }).catch(() => {});
}

/** The PORT of builds and one-off commands. Nothing is routed to it. */
export async function jobPort(app: App): Promise<number> {
  const port = (await assignPorts(app, ['job'])).job ?? 0;
  await guardJobPort(app, port);
  return port;
}

export function portsOfOthers(app: App): number[] {
  const uid = supervisorOf(app.host).uid(app);
  return listeningPorts((socket) => socket.uid !== uid);
}

import { portsOfOthers } from '../../deploy/as-app/ports.ts';
import type { Change } from '../../deploy/change/change.ts';
import { changeState } from '../../deploy/flows/restart-stop-scale.ts';
import { extras } from '../../deploy/interfaces/extras.ts';
import { parseRelease, settingsOf } from '../../deploy/plan/environment.ts';
import { liveAfterReplacing } from '../../deploy/plan/live.ts';
import { idleSeconds } from '../../deploy/plan/sleep.ts';
import { PaasError } from '../../lib/errors.ts';
import { readIfPresent } from '../../lib/system/files.ts';
import { listed } from '../../lib/text/format.ts';
import { didYouMean } from '../../lib/text/suggest.ts';
import { type App, type AppState, type PublicPort, readAppState } from '../../state/app.ts';
import { claimPort, portHolder, releasePort } from '../../state/ports.ts';
import { type Release, requireLiveRecord, runningTypes, webType } from '../../state/releases.ts';
import { imageOf } from '../containers/plan/container.ts';
import { isDirect, isSamePort, portText } from './plan.ts';
import { assertStreamModule, isInUse, isRelayed } from './relay.ts';

function chooseType(release: Release, inside: number | null, named: string | undefined): string {
  const types = runningTypes(release);
  const type = named?.replaceAll('.', '-');
  if (type && types.includes(type)) return type;
  const declaring = (release.services ?? []).filter(
    (service) =>
      types.includes(service.name) &&
      [service.port, ...(service.ports ?? []), ...imageOf(release, service).exposed].includes(inside ?? 0),
  );
  const [only] = types.length === 1 ? types : declaring.length === 1 ? declaring.map(({ name }) => name) : [];
  if (only && !type) return only;
  throw new PaasError(
    type
      ? `there is no process type ${type} that keeps running`
      : types.length > 0
        ? 'there are several process types'
        : 'the app has no process that keeps running',
    `${didYouMean(type ?? '', types)}${types.length > 0 ? `Name one of ${listed(types, 20)} with --service.` : 'Add one to the Procfile.'}`,
  );
}

function assertFree(app: App, wanted: PublicPort, release: Release): void {
  const { host } = app;
  const { port, inside, protocol } = wanted;
  const [first, last] = host.appPorts;
  const refuse = (cause: string, hint = 'Choose another.'): never => {
    throw new PaasError(cause, hint);
  };
  const isLow = (one: number): boolean =>
    one < Number(readIfPresent('/proc/sys/net/ipv4/ip_unprivileged_port_start') ?? 1024);
  const onServer = release.build.containers || !inside ? [port] : [port, inside];
  for (const one of onServer) {
    if (one >= first && one <= last) refuse(`paas gives the ports from ${first} to ${last} to processes`);
    if ((portHolder(host, one) ?? app.name) !== app.name) refuse(`port ${one} belongs to another app`);
  }
  if (protocol === 'tcp' && [host.nginx.httpPort, host.nginx.httpsPort].includes(port))
    refuse(`port ${port} is nginx's`);
  if (isInUse(wanted) && !(isDirect(wanted, release) && !portsOfOthers(app).includes(port)))
    refuse(`port ${port} is in use`);
  if (host.supervisor === 'embedded' && isLow(port) && process.getuid?.() !== 0)
    refuse(`paas serve cannot open port ${port} without root`);
  if (release.build.containers) {
    if (!inside) refuse('a container has its ports to itself', 'Name the number that it listens on.');
  } else if (inside && isLow(inside) && host.supervisor === 'systemd')
    refuse(
      `an app in a folder cannot listen on port ${inside}`,
      `Have it listen on a port above 1023, or on $PORT, and write ${port}:PORT.`,
    );
  else if (inside && protocol === 'tcp' && portsOfOthers(app).includes(inside))
    refuse(`port ${inside} belongs to another program`, 'Name one that the app listens on.');
}

const claimedFor = ({ port, inside }: PublicPort, { build }: Release): number[] =>
  inside && !build.containers ? [port, inside] : [port];

function withPorts(state: AppState, publicPorts: PublicPort[]): AppState {
  return { ...state, publicPorts: publicPorts.length > 0 ? publicPorts : undefined };
}

export async function addPort(
  change: Change,
  asked: Omit<PublicPort, 'type'>,
  named: string | undefined,
): Promise<PublicPort> {
  const { app, report } = change;
  const state = readAppState(app);
  const { release } = requireLiveRecord(app, state);
  const chosen = chooseType(release, asked.inside, named);
  const wanted = {
    ...asked,
    type: release.services?.find(({ name }) => name === chosen)?.sidecarOf ?? chosen,
  };
  const { publicPorts: present = [] } = state;
  const earlier = present.find((one) => isSamePort(one, wanted));
  if (earlier?.type === wanted.type && earlier.inside === wanted.inside) return earlier;
  if (earlier)
    throw new PaasError(
      `${portText(earlier)} leads to ${earlier.type} already`,
      'Remove that first, with ports:remove.',
    );
  if (release.cluster?.spread.includes(wanted.type))
    throw new PaasError(
      `${wanted.type} runs on the cluster, and a public port leads only to this server`,
      'Add the port while PAAS_CLUSTER is false. That type then stays here.',
    );
  assertFree(app, wanted, release);
  if (!isDirect(wanted, release)) await assertStreamModule(app.host);
  try {
    for (const port of claimedFor(wanted, release))
      if (!claimPort(app, port))
        throw new PaasError(`port ${port} belongs to another app`, 'Choose another.');
    // A container gets its ports when it starts.
    const dependencies = extras().services.dependenciesOf(app, parseRelease(release));
    const live =
      release.build.containers && !state.stopped
        ? liveAfterReplacing(state, release, [wanted.type], dependencies)
        : state.live;
    await changeState(change, () => ({ ...withPorts(state, [...present, wanted]), live }));
    if (!state.stopped && !isDirect(wanted, release) && !isRelayed(app, wanted)) {
      await changeState(change, (now) => withPorts(now, present));
      throw new PaasError(`port ${wanted.port} could not be opened`, 'The cause is above.');
    }
  } catch (error) {
    releaseUnused(app, wanted, release);
    throw error;
  }
  if (wanted.type === webType(release.build) && idleSeconds(settingsOf(release)) > 0)
    report.warn('the app no longer sleeps, since a connection to this port could not wake it.');
  return wanted;
}

function releaseUnused(app: App, gone: PublicPort, release: Release): void {
  const kept = (readAppState(app).publicPorts ?? []).flatMap((one) => claimedFor(one, release));
  for (const port of claimedFor(gone, release))
    if (!kept.includes(port) && port !== settingsOf(release).PORT) releasePort(app, port);
}

export async function removePort(
  change: Change,
  asked: Pick<PublicPort, 'port' | 'protocol'>,
): Promise<PublicPort> {
  const { app } = change;
  const state = readAppState(app);
  const { publicPorts: present = [] } = state;
  const gone = present.find((one) => isSamePort(one, asked));
  if (!gone)
    throw new PaasError(
      `${app.name} has no public port ${asked.port}/${asked.protocol}`,
      `It has ${listed(present.map(portText), 20) || 'none'}.`,
    );
  await changeState(change, (now) =>
    withPorts(
      now,
      present.filter((one) => one !== gone),
    ),
  );
  const { release } = requireLiveRecord(app, state);
  releaseUnused(app, gone, release);
  if (isDirect(gone, release))
    change.report.warn(`${gone.type} listens on port ${gone.port} itself, and may go on doing so.`);
  return gone;
}

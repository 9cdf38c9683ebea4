import { join } from 'node:path';
import { digest } from '../text/digest.ts';

export const SERVER_ROOT = '/var/lib/paas';

type Paths<Name extends string> = Readonly<Record<Name, string>>;

export type HostPaths = Paths<
  | 'settings'
  | 'hooks'
  | 'login'
  | 'plugins'
  | 'bin'
  | 'account'
  | 'authorizedKeys'
  | 'keys'
  | 'apps'
  | 'ports'
  | 'backups'
  | 'offsite'
  | 'homes'
  | 'data'
  | 'logs'
  | 'nginx'
  | 'nginxConfig'
  | 'reloading'
  | 'routings'
  | 'certificates'
  | 'challenges'
  | 'walls'
  | 'firewall'
  | 'acme'
  | 'spool'
  | 'answers'
  | 'activity'
  | 'awake'
  | 'waker'
  | 'launch'
  | 'engines'
  | 'idRanges'
  | 'registry'
  | 'registryLogin'
  | 'registryCertificate'
  | 'registryImages'
  | 'registryLock'
  | 'registryGarbage'
>;

/** `run` holds what means nothing after a reboot. */
/** The kernel queues 4,096 connections for each and refuses more, so together they hold all that one app may have open. */
export const wakerSockets = ({ waker }: HostPaths): string[] =>
  Array.from({ length: 6 }, (_, index) => `${waker}-${index}.sock`);

export function hostPaths(root: string, run: string, engines: string = join(run, 'podman')): HostPaths {
  return {
    settings: join(root, 'host.json'),
    hooks: join(root, 'hooks'),
    login: join(root, 'hooks/login'),
    plugins: join(root, 'plugins'),
    bin: join(root, 'bin'),
    account: join(root, 'account'),
    authorizedKeys: join(root, 'account/.ssh/authorized_keys'),
    keys: join(root, 'account/keys.json'),
    apps: join(root, 'apps'),
    ports: join(root, 'ports'),
    backups: join(root, 'backups'),
    offsite: join(root, 'account/offsite.json'),
    homes: join(root, 'homes'),
    data: join(root, 'data'),
    logs: join(root, 'logs'),
    nginx: join(root, 'nginx'),
    nginxConfig: join(root, 'nginx/paas.conf'),
    reloading: join(run, 'reloading'),
    routings: join(root, 'nginx/apps'),
    certificates: join(root, 'nginx/certificates'),
    challenges: join(root, 'challenges'),
    walls: join(root, 'firewall'),
    firewall: join(root, 'firewall/table.nft'),
    acme: join(root, 'account/acme'),
    spool: join(run, 'spool'),
    answers: join(run, 'answers'),
    activity: join(run, 'activity'),
    awake: join(run, 'awake'),
    waker: join(run, 'wake'),
    launch: join(run, 'launch'),
    engines,
    idRanges: join(root, 'id-ranges'),
    registry: join(root, 'registry'),
    registryLogin: join(root, 'registry/login.json'),
    registryCertificate: join(root, 'registry/registry.crt'),
    registryImages: join(root, 'registry/images'),
    registryLock: join(run, 'activity/.registry.lock'),
    registryGarbage: join(root, 'account/registry-has-garbage'),
  };
}

export type AppPaths = Paths<
  | 'folder'
  | 'state'
  | 'ports'
  | 'addons'
  | 'draftAddons'
  | 'restorePlan'
  | 'backups'
  | 'backupLock'
  | 'persisted'
  | 'restores'
  | 'repo'
  | 'releases'
  | 'slots'
  | 'routes'
  | 'homeRoot'
  | 'home'
  | 'builds'
  | 'dependencies'
  | 'dataGate'
  | 'data'
  | 'appLogs'
  | 'logs'
  | 'routing'
  | 'passwords'
  | 'trust'
  | 'wall'
  | 'cache'
  | 'lock'
  | 'change'
  | 'instances'
  | 'staging'
  | 'destroyed'
  | 'retireLock'
  | 'repoLock'
  | 'wakeLock'
  | 'awake'
  | 'lastSleep'
  | 'visits'
  | 'registries'
  | 'containers'
  | 'engine'
  | 'volumes'
  | 'idRange'
  | 'onCluster'
  | 'doors'
  | 'launch'
>;

export function appPaths(host: HostPaths, name: string): AppPaths {
  return {
    // The paas account's.
    folder: join(host.apps, name),
    state: join(host.apps, name, 'app.json'),
    ports: join(host.apps, name, 'ports.json'),
    addons: join(host.apps, name, 'addons.json'),
    draftAddons: join(host.apps, name, 'addons.draft.json'),
    registries: join(host.apps, name, 'registries.json'),
    onCluster: join(host.apps, name, 'on-cluster'),
    restorePlan: join(host.apps, name, 'restoring.json'),
    backups: join(host.backups, name),
    backupLock: join(host.activity, `${name}.backup.lock`),
    repo: join(host.apps, name, 'repo.git'),
    releases: join(host.apps, name, 'releases'),
    slots: join(host.apps, name, 'slots'),
    routes: join(host.apps, name, 'routes'),
    staging: join(host.account, `restoring-${name}`),
    destroyed: join(host.apps, `.destroyed-${name}`),
    lock: join(host.activity, `${name}.lock`),
    change: join(host.activity, `${name}.change.json`),
    instances: join(host.activity, `${name}.instances`),
    retireLock: join(host.activity, `${name}.retire.lock`),
    repoLock: join(host.activity, `${name}.repo.lock`),
    wakeLock: join(host.activity, `${name}.wake.lock`),
    awake: join(host.awake, name),
    lastSleep: join(host.activity, `${name}.sleep.json`),
    launch: join(host.launch, name),
    // The app's own, each inside a folder of root's, so that the app cannot swap it for a link.
    homeRoot: join(host.homes, name),
    home: join(host.homes, name, 'home'),
    builds: join(host.homes, name, 'builds'),
    dependencies: join(host.homes, name, 'dependencies'),
    containers: join(host.homes, name, 'containers'),
    // Short, because it holds sockets.
    engine: join(host.engines, digest(name)),
    doors: join(host.engines, digest(name), 'doors'),
    dataGate: join(host.data, name),
    data: join(host.data, name, 'files'),
    persisted: join(host.data, name, 'persisted'),
    volumes: join(host.data, name, 'volumes'),
    restores: join(host.data, name, '.restores'),
    appLogs: join(host.homes, name, 'home/logs'),
    // Root's.
    logs: join(host.logs, name),
    visits: join(host.logs, name, 'visits'),
    routing: join(host.routings, `${name}.json`),
    passwords: join(host.routings, `${name}.htpasswd`),
    trust: join(host.routings, `${name}.trusted`),
    wall: join(host.walls, `${name}.json`),
    idRange: join(host.idRanges, `${name}.json`),
    cache: join(host.nginx, 'cache', name),
  };
}

/** The folder that holds a build. Its mode keeps other apps out, whatever the app does inside. */
export function buildGate(paths: AppPaths, build: number): string {
  return join(paths.builds, String(build));
}

export const CHECKOUT = 'app';

export function workingFolder(paths: AppPaths, build: { id: number; appDir: string }): string {
  return join(buildGate(paths, build.id), CHECKOUT, build.appDir);
}

import { join } from 'node:path';
import { digest } from '../lib/text/digest.ts';

export const SERVER_ROOT = '/var/lib/paas';

type Paths<Name extends string> = Readonly<Record<Name, string>>;

export type HostPaths = Paths<
  | 'settings'
  | 'standby'
  | 'move'
  | 'leaving'
  | 'closed'
  | 'trial'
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
  | 'formerApps'
  | 'notify'
  | 'webhooks'
  | 'webhookQueue'
  | 'webhookSocket'
  | 'mirrors'
  | 'toolchains'
  | 'toolchainRecords'
  | 'cronResults'
  | 'homes'
  | 'data'
  | 'logs'
  | 'nginx'
  | 'nginxConfig'
  | 'reloading'
  | 'routings'
  | 'certificates'
  | 'challenges'
  | 'portRules'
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
  | 'clusterRegistry'
  | 'clusterRegistryLogin'
  | 'clusterRegistryCertificate'
  | 'clusterRegistryImages'
  | 'clusterRegistryLock'
  | 'clusterRegistryGarbage'
>;

/** The kernel queues 4,096 connections for each and refuses more, so together they hold all that one app may have open. */
export const wakerSockets = ({ waker }: HostPaths): string[] =>
  Array.from({ length: 6 }, (_, index) => `${waker}-${index}.sock`);

/** `run` holds what means nothing after a reboot. */
export function hostPaths(root: string, run: string, engines: string = join(run, 'podman')): HostPaths {
  return {
    settings: join(root, 'host.json'),
    standby: join(root, 'standby.json'),
    move: join(root, 'move'),
    leaving: join(root, 'move/leaving.json'),
    closed: join(run, 'closed'),
    trial: join(run, 'trial'),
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
    formerApps: join(root, 'account/former-apps'),
    notify: join(root, 'account/notify.json'),
    webhooks: join(root, 'webhooks'),
    webhookQueue: join(root, 'webhooks/queue'),
    webhookSocket: join(run, 'webhook.sock'),
    mirrors: join(root, 'mirrors'),
    toolchains: join(root, 'toolchains'),
    toolchainRecords: join(root, 'account/toolchains'),
    cronResults: join(run, 'cron-results'),
    homes: join(root, 'homes'),
    data: join(root, 'data'),
    logs: join(root, 'logs'),
    nginx: join(root, 'nginx'),
    nginxConfig: join(root, 'nginx/paas.conf'),
    reloading: join(run, 'reloading'),
    routings: join(root, 'nginx/apps'),
    certificates: join(root, 'nginx/certificates'),
    challenges: join(root, 'challenges'),
    portRules: join(root, 'firewall'),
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
    clusterRegistry: join(root, 'registry'),
    clusterRegistryLogin: join(root, 'registry/login.json'),
    clusterRegistryCertificate: join(root, 'registry/registry.crt'),
    clusterRegistryImages: join(root, 'registry/images'),
    clusterRegistryLock: join(run, 'activity/.registry.lock'),
    clusterRegistryGarbage: join(root, 'account/registry-has-garbage'),
  };
}

export type AppPaths = Paths<
  | 'folder'
  | 'state'
  | 'ports'
  | 'addons'
  | 'draftAddons'
  | 'restorePlan'
  | 'replacing'
  | 'backups'
  | 'backupLock'
  | 'persisted'
  | 'restores'
  | 'repo'
  | 'pushers'
  | 'releases'
  | 'slots'
  | 'routes'
  | 'homeRoot'
  | 'home'
  | 'builds'
  | 'dependencies'
  | 'dataFolder'
  | 'data'
  | 'appLogs'
  | 'logs'
  | 'routing'
  | 'passwords'
  | 'trust'
  | 'portRules'
  | 'cache'
  | 'lock'
  | 'change'
  | 'instances'
  | 'staging'
  | 'destroyed'
  | 'renaming'
  | 'renamedTo'
  | 'retireLock'
  | 'repoLock'
  | 'wakeLock'
  | 'awake'
  | 'lastSleep'
  | 'firing'
  | 'samples'
  | 'webhook'
  | 'calls'
  | 'lastCall'
  | 'deployKey'
  | 'mirror'
  | 'visits'
  | 'registryLogins'
  | 'containers'
  | 'engine'
  | 'volumes'
  | 'idRange'
  | 'onCluster'
  | 'relays'
  | 'launch'
>;

/** Not path.join, whose tidying of each path is most of the work of listing a thousand apps. */
const below = (...parts: string[]): string => parts.join('/');

export function appPaths(host: HostPaths, name: string): AppPaths {
  return {
    // The paas account's.
    folder: below(host.apps, name),
    state: below(host.apps, name, 'app.json'),
    ports: below(host.apps, name, 'ports.json'),
    addons: below(host.apps, name, 'addons.json'),
    draftAddons: below(host.apps, name, 'addons.draft.json'),
    registryLogins: below(host.apps, name, 'registries.json'),
    onCluster: below(host.apps, name, 'on-cluster'),
    restorePlan: below(host.apps, name, 'restoring.json'),
    replacing: below(host.apps, name, 'replacing.json'),
    backups: below(host.backups, name),
    backupLock: below(host.activity, `${name}.backup.lock`),
    repo: below(host.apps, name, 'repo.git'),
    pushers: below(host.apps, name, 'pushers.json'),
    releases: below(host.apps, name, 'releases'),
    slots: below(host.apps, name, 'slots'),
    routes: below(host.apps, name, 'routes'),
    staging: below(host.account, `restoring-${name}`),
    destroyed: below(host.apps, `.destroyed-${name}`),
    renaming: below(host.apps, name, 'renaming.json'),
    renamedTo: below(host.apps, `.renamed-${name}`),
    lock: below(host.activity, `${name}.lock`),
    change: below(host.activity, `${name}.change.json`),
    instances: below(host.activity, `${name}.instances`),
    retireLock: below(host.activity, `${name}.retire.lock`),
    repoLock: below(host.activity, `${name}.repo.lock`),
    wakeLock: below(host.activity, `${name}.wake.lock`),
    awake: below(host.awake, name),
    lastSleep: below(host.activity, `${name}.sleep.json`),
    firing: below(host.activity, `${name}.troubles`),
    samples: below(host.apps, name, 'samples'),
    webhook: below(host.webhooks, `${name}.json`),
    calls: below(host.apps, name, 'calls'),
    lastCall: below(host.apps, name, 'last-call.json'),
    deployKey: below(host.apps, name, 'deploy-key'),
    launch: below(host.launch, name),
    // The app's own, each inside a folder of root's, so that the app cannot swap it for a link.
    homeRoot: below(host.homes, name),
    home: below(host.homes, name, 'home'),
    builds: below(host.homes, name, 'builds'),
    dependencies: below(host.homes, name, 'dependencies'),
    containers: below(host.homes, name, 'containers'),
    // Short, because it holds sockets. A getter, since few commands need the digest and its module.
    get engine(): string {
      return below(host.engines, digest(name));
    },
    get relays(): string {
      return below(this.engine, 'doors');
    },
    dataFolder: below(host.data, name),
    data: below(host.data, name, 'files'),
    persisted: below(host.data, name, 'persisted'),
    volumes: below(host.data, name, 'volumes'),
    restores: below(host.data, name, '.restores'),
    appLogs: below(host.homes, name, 'home/logs'),
    // The fetching user's.
    mirror: below(host.mirrors, name),
    // Root's.
    logs: below(host.logs, name),
    visits: below(host.logs, name, 'visits'),
    routing: below(host.routings, `${name}.json`),
    passwords: below(host.routings, `${name}.htpasswd`),
    trust: below(host.routings, `${name}.trusted`),
    portRules: below(host.portRules, `${name}.json`),
    idRange: below(host.idRanges, `${name}.json`),
    cache: below(host.nginx, 'cache', name),
  };
}

/** The folder that holds a build. Its mode keeps other apps out, whatever the app does inside. */
export function buildFolder(paths: AppPaths, build: number): string {
  return join(paths.builds, String(build));
}

export const CHECKOUT = 'app';

export function workingFolder(paths: AppPaths, build: { id: number; appDir: string }): string {
  return join(buildFolder(paths, build.id), CHECKOUT, build.appDir);
}

import type { Server } from '../../../client/admin/look.ts';
import { PaasError } from '../../../lib/errors.ts';
import { plainLine } from '../../../lib/text/terminal.ts';
import { majorOf } from '../../../lib/text/version.ts';
import { SERVER_ROOT } from '../../../state/paths.ts';

/** A server with the lists that facts.sh prints. */
export interface Described extends Omit<Server, 'login'> {
  name: string;
  facts: Partial<Record<string, string[]>>;
}

export interface MovePlan {
  /** Why the files cannot be used as they are. */
  differences: string[];
  packages: string[];
  /** The old server's, if the new one has another. Schedules without CRON_TZ follow it. */
  zone: string | undefined;
  /** What the old server has outside paas, and the new one will lack. */
  leftBehind: string[];
}

/** Debian's sections for languages, libraries and databases, and for what apps call, such as ffmpeg. */
const SECTIONS_FOR_APPS = `database interpreters python ruby php java javascript golang rust lisp perl
  devel libs libdevel graphics video sound fonts tex text vcs`.split(/\s+/);
/** Whatever their section, and also if apt chose them. */
const SERVERS = /^(postgresql-\d+(-.*)?|mariadb-server|redis-server|restic|composer|libnginx-mod-.*)$/;
/** paas brings its own Node, and the others belong to one machine. */
const NEVER = /^(nodejs|npm|node-.*|linux-.*|grub.*|cloud-.*|.*-agent|.*-dkms)$/;
const OUR_PROGRAMS = /\/(paas|node|npm|npx|corepack)$/;

const list = ({ facts }: Described, name: string): string[] => facts[name] ?? [];

/** Files outside the state folder that the apps reach through links. */
export const linkTargets = (old: Described): string[] =>
  Buffer.from(list(old, 'targets').join(''), 'base64').toString().split('\0').filter(Boolean);

export function assertMovable(old: Described, next: Described): void {
  const refuse = (problem: string, hint?: string): never => {
    throw new PaasError(problem, hint);
  };
  if (list(old, 'boot')[0] === list(next, 'boot')[0])
    refuse(`${old.name} and ${next.name} are the same server`);
  if (!old.settings) refuse(`paas is not set up at ${old.name}`, 'Name the server that has the apps first.');
  if (old.standby)
    refuse(`${old.name} runs no apps: they are on another server`, 'Name the server that has them first.');
  if (next.greeting)
    refuse(
      `a login at ${next.name} prints ${JSON.stringify(next.greeting.slice(0, 60))}, which breaks rsync`,
      "Take that out of the shell's startup files, or have it printed only on a terminal.",
    );
  const clustered = [old, next].find(({ settings }) => settings?.cluster);
  if (clustered)
    refuse(
      `${clustered.name} has a cluster, whose nodes know it by its address`,
      'Unset PAAS_CLUSTER in each app and run paas cluster:leave there. After the move, run cluster:init on the new server.',
    );
  const isOwnCopy =
    next.standby && (next.standby.isPartial || list(old, 'identity')[0] === list(next, 'identity')[0]);
  if (list(next, 'apps').length > 0 && !isOwnCopy)
    refuse(
      `${next.name} has apps of its own, which a move would delete: ${list(next, 'apps').join(', ')}`,
      'Use backup and restore for single apps. To empty that server, run there: paas uninstall --purge',
    );
  if (list(next, 'data').length > 0 && !isOwnCopy)
    refuse(
      `${next.name} keeps data of destroyed apps, which a move would delete: ${list(next, 'data').join(', ')}`,
      'To empty that server, run there: paas uninstall --purge',
    );
  for (const server of [old, next]) {
    const [link] = list(server, 'links');
    if (link)
      refuse(
        `${SERVER_ROOT}/${link.replace('./', '')} at ${server.name} is a link, so its files would not be copied`,
        'Put a bind mount in its place.',
      );
  }
}

const zoneOf = (server: Described): string => (list(server, 'zone')[0] ?? 'UTC').replace('Etc/UTC', 'UTC');

export function planMove(old: Described, next: Described): MovePlan {
  const installedOn = (server: Described): Map<string, string> =>
    new Map(
      list(server, 'installed').map((entry) => [entry.replace(/:.*/, ''), entry.replace(/.*[:/]/, '')]),
    );
  const [had, has, offered] = [installedOn(old), installedOn(next), new Set(list(next, 'offered'))];
  const chosen = new Set(list(old, 'chosen'));
  const lacking = [...had].flatMap(([name, section]) =>
    !has.has(name) &&
    !NEVER.test(name) &&
    (SERVERS.test(name) || (chosen.has(name) && SECTIONS_FOR_APPS.includes(section)))
      ? name
      : [],
  );

  const needed = [...new Set(list(old, 'postgres').map(Number))];
  const possible = [...has.keys(), ...offered].flatMap(
    (name) => Number(/^postgresql-(\d+)$/.exec(name)?.[1]) || [],
  );
  const newest = Math.max(0, ...possible);
  if (needed.some((major) => major > newest))
    throw new PaasError(
      `the apps have PostgreSQL ${Math.max(...needed)}, and ${next.name} ${newest ? `offers only ${newest}` : 'offers none'}`,
      "A dump does not load into an older version. Add PostgreSQL's own apt repository there, or choose a newer distribution.",
    );
  const gone = needed.filter((major) => !possible.includes(major));
  const pair = (one: string | undefined, other: string | undefined): string[] =>
    one && other && one !== other ? [`${one} and ${other}`] : [];
  const nodeOf = ({ node }: Described): string | undefined => node && `Node ${majorOf(node.version)}`;
  const forPostgres = gone.length > 0 && !has.has(`postgresql-${newest}`) ? [`postgresql-${newest}`] : [];
  return {
    differences: [
      ...pair(old.system, next.system),
      ...pair(old.architecture, next.architecture),
      ...gone.map((major) => `PostgreSQL ${major} and ${newest}`),
      ...pair(nodeOf(old), nodeOf(next)),
    ],
    packages: [
      ...lacking.filter((name) => offered.has(name)),
      ...forPostgres,
      ...(has.has('rsync') ? [] : ['rsync']),
    ],
    zone: zoneOf(old) === zoneOf(next) ? undefined : zoneOf(old),
    leftBehind: [
      ...lacking
        .filter((name) => !offered.has(name) && !/^postgresql-\d+$/.test(name))
        .map((name) => `the package ${name}`),
      ...list(old, 'programs').filter(
        (file) =>
          !OUR_PROGRAMS.test(file) &&
          file !== old.settings?.acme?.dnsHook &&
          !list(next, 'programs').includes(file),
      ),
      ...linkTargets(old).map((path) => `${plainLine(path)}, to which a link among the apps' files leads`),
      ...list(old, 'repository').map((folder) => `the backup repository ${folder}`),
    ],
  };
}

import type { Builder } from '../runtime.ts';
import type { NodeInUse } from './node-version.ts';
import { installFromNpm, majorOfTool, manifestOfTool, type PackageManager, serverHas } from './npm-tools.ts';
import { type PackageJson, pinned } from './package-json.ts';

/** The Nodes that each major runs on, in the order in which one is chosen. */
const RUNS_ON = [
  ['10', '^18.17.0 || >=20.5.0'],
  ['8', '^12.13.0 || ^14.15.0 || >=16'],
  ['9', '^14.17.0 || ^16.13.0 || >=18'],
  ['11', '^20.17.0 || >=22.9.0'],
  ['7', '>=10'],
  ['6', '>=6'],
  ['3', '*'],
] as const;

export async function provideNpm(
  builder: Builder,
  manifest: PackageJson,
  node: NodeInUse,
  flags: string[],
): Promise<PackageManager> {
  builder.requireTool('npm', 'npm');
  const pin = await validPin(manifest);
  if (!(await serverHas(builder, 'npm', pin)) || (node.isFetched && !(await runsOn(builder, node)))) {
    const { satisfies } = await import('semver');
    const prefer = RUNS_ON.flatMap(([major, nodes]) => (satisfies(node.version, nodes) ? major : []));
    await installFromNpm(builder, {
      package: 'npm',
      range: pin ?? prefer.join(' || '),
      prefer,
      forNode: node.version,
    });
  }
  const major = await majorOfTool(builder, 'npm');
  if (major >= 12) await keepEarlierDefaults(builder, manifest);

  const locked = ['package-lock.json', 'npm-shrinkwrap.json'].some((file) => builder.tree.has(file));
  const vendored = builder.tree.entries((path) => path.startsWith('node_modules/')).length > 0;
  const clean = locked && !vendored && !flags.includes('--package-lock=false');
  const [option, value] = major < 7 ? ['production', 'false'] : ['include', 'dev'];
  return {
    command: 'npm',
    major,
    install: [clean ? 'ci' : 'install', `--${option}=${value}`, '--no-audit', '--no-fund'],
    variables: { [`npm_config_${option}`]: value },
  };
}

/** Some apps put a sentence there, to turn npm away. */
async function validPin(manifest: PackageJson): Promise<string | undefined> {
  const pin = pinned(manifest, 'npm');
  return pin && (await import('semver')).validRange(pin) ? pin : undefined;
}

/** Debian's npm finds its modules only under Debian's Node, so the range alone does not tell. */
async function runsOn(builder: Builder, node: NodeInUse): Promise<boolean> {
  const { satisfies } = await import('semver');
  const manifest = manifestOfTool(builder, 'npm');
  if (!satisfies(node.version, manifest?.engines.node ?? '*')) return false;
  // Starting npm takes a fifth of a second, so a success is remembered.
  const tried = builder.cache('npm-runs', [
    node.version,
    builder.findTool('npm'),
    manifest ?? builder.thisBuildOnly,
  ]);
  if (tried.ready) return true;
  const { ok } = await builder.ask(['npm', '--version']);
  if (ok) await tried.fill(async () => {});
  return ok;
}

/** npm 12 skips dependencies' scripts, and refuses git and URL dependencies. An app that has a policy keeps it. */
async function keepEarlierDefaults(builder: Builder, manifest: PackageJson): Promise<void> {
  const npmrc = (await builder.tree.text('.npmrc')) ?? '';
  const names = Object.keys(builder.environment())
    .join('\n')
    .replace(/^npm_config_/gim, '');
  const decides = (option: string): boolean =>
    new RegExp(`^\\s*[\\w-]*${option.replace('-', '[-_](all[-_])?')}\\b`, 'im').test(`${npmrc}\n${names}`);
  if (!manifest.allowScripts && !decides('allow-scripts'))
    builder.provide({ npm_config_dangerously_allow_all_scripts: 'true' });
  for (const source of ['git', 'remote'])
    if (!decides(`allow-${source}`)) builder.provide({ [`npm_config_allow_${source}`]: 'all' });
}

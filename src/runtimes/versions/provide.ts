import { PaasError } from '../../lib/errors.ts';
import { compareVersions } from '../../lib/text/version.ts';
import type { Variables } from '../../state/names.ts';
import type { Builder, Toolchains } from '../runtime.ts';
import { NO_VERSION, type Wanted } from './wanted.ts';

/** A language or a build tool that conda-forge has. */
export interface Tool {
  title: string;
  /** Its name there. */
  package: string;
  /** The command that prints its version. Its first word is what the server must have. */
  probe: [string, ...string[]];
  /** Debian's packages, or another way to install it. */
  onServer: string | { hint: string };
  /** What an app gets that asks for none, if that should not be the newest. */
  usual?: string;
  /** Its programs' folder in the toolchain, if not `bin`. */
  programs?: string;
  variables?(folder: string): Variables;
  /** It needs only a Java, and gets the app's. */
  isAlone?: boolean;
  /** From these versions on, it downloads another one by itself. */
  switchesItself?: string;
}

export interface Provided {
  /** Unknown for the server's own, if the app asks for none. */
  version?: string;
  /** Set if it was fetched. */
  folder?: string;
  /** Whether it is not the version that the app asks for. */
  differs?: boolean;
}

export const TOOLCHAINS_HINT = 'To have paas fetch it, as root on the server, run: paas setup --toolchains';

export async function satisfies(version: string, range: string): Promise<boolean> {
  const semver = await import('semver');
  return semver.satisfies(semver.coerce(version) ?? '', range);
}

async function newestIn(versions: string[], range: string): Promise<string | undefined> {
  const fitting = await Promise.all(
    versions.map(async (one) => ((await satisfies(one, range)) ? [one] : [])),
  );
  return fitting.flat().sort(compareVersions).at(-1);
}

/** An app keeps its version while that fits. Else it shares one that the server has kept, and only then is one fetched. */
export async function chooseVersion(
  toolchains: Pick<Toolchains, 'inUse' | 'stored' | 'offered'>,
  name: string,
  { range, prefer, near, isLatest }: Omit<Wanted, 'text' | 'source'>,
): Promise<string | undefined> {
  const inUse = [toolchains.inUse(name) ?? []].flat();
  let offered: string[] | undefined;
  for (const wish of [prefer ?? [], range, near ?? []].flat()) {
    const version =
      (await newestIn(inUse, wish)) ??
      (isLatest ? undefined : await newestIn(toolchains.stored(name), wish)) ??
      (await newestIn((offered ??= await toolchains.offered(name)), wish));
    if (version) return version;
  }
  return undefined;
}

async function versionOnServer(builder: Builder, { probe }: Tool, range = '*'): Promise<string | undefined> {
  // Else Go would download the one that go.mod names, to tell its version.
  const { ok, output } = await builder.ask(probe, { GOTOOLCHAIN: 'local', JAVA_TOOL_OPTIONS: '' });
  // dotnet lists all that are installed, and picks among them by itself.
  const listed = output.match(/^\d+\.\d+\.\d+(?= \[)/gm);
  if (listed) return (await newestIn(listed, range)) ?? listed.at(-1);
  const line = output
    .split('\n')
    .find((text) => /\d\.\d|^javac \d/.test(text) && !/^(Erlang|Picked up|warning)/i.test(text));
  return ok ? /\d+(\.\d+)*/.exec(line?.replace(/^javac 1\./, '') ?? '')?.[0] : undefined;
}

/** From conda-forge, if the server may fetch from there and that has a better one than the server's `own`. */
export async function fetchTool(
  builder: Builder,
  tool: Tool,
  wanted: Wanted | undefined,
  own?: string,
): Promise<Required<Provided> | undefined> {
  const { toolchains, report } = builder;
  const wish = wanted ?? { range: '*', prefer: tool.usual, isLatest: !tool.usual };
  const version = toolchains && (await chooseVersion(toolchains, tool.package, wish));
  if (!version) return undefined;
  const differs = !(await satisfies(version, wish.range));
  if (own && differs && (await newestIn([version, own], wanted?.near ?? '*')) === own) return undefined;
  const folder = await toolchains.provide(tool, version);
  if (wanted && differs)
    report.warn(`${asks(tool, wanted)}, which conda-forge does not have, so ${version} is used.`);
  else
    report.info(`Using ${tool.title} ${version}${wanted ? `: ${asks(tool, wanted)}` : ', from conda-forge'}`);
  return { version, folder, differs };
}

const asks = ({ title }: Tool, { source, text }: Wanted): string => `${source} asks for ${title} ${text}`;

/** Puts the tool on the PATH: the server's own if that fits, and else one from conda-forge. */
export async function provideTool(builder: Builder, tool: Tool, wanted?: Wanted): Promise<Provided> {
  const { toolchains, report } = builder;
  const [command] = tool.probe;
  const isOnServer = Boolean(builder.findTool(command));
  if (isOnServer && !wanted) return {};
  const own = isOnServer ? await versionOnServer(builder, tool, wanted?.range) : undefined;
  if (own && wanted && !(wanted.isLatest && toolchains) && (await satisfies(own, wanted.range))) {
    report.info(`Using the server's ${tool.title} ${own}: ${asks(tool, wanted)}`);
    return { version: own };
  }

  const fetched = await fetchTool(builder, tool, wanted, own);
  if (fetched) {
    builder.prependPath(`${fetched.folder}/${tool.programs ?? 'bin'}`);
    builder.provide(tool.variables?.(fetched.folder) ?? {});
    return fetched;
  }
  const remedy =
    toolchains || (wanted?.range === NO_VERSION && !wanted.near)
      ? 'conda-forge does not have it. A Dockerfile can bring any version.'
      : TOOLCHAINS_HINT;
  if (!isOnServer || !wanted) {
    const { onServer } = tool;
    const own =
      typeof onServer === 'string'
        ? `As root on the server, run: apt-get install ${onServer}`
        : onServer.hint;
    throw new PaasError(
      `this app needs ${command}${wanted ? ` (${asks(tool, wanted)})` : ''}, which the server does not have`,
      (toolchains || wanted?.range === NO_VERSION ? [remedy, own] : [own, remedy]).filter(Boolean).join('\n'),
    );
  }
  if (
    own &&
    tool.switchesItself &&
    (await satisfies(own, tool.switchesItself)) &&
    wanted.range.startsWith('>=')
  )
    report.info(`${asks(tool, wanted)}, which the server's ${own} downloads by itself.`);
  else report.warn(`${asks(tool, wanted)}, and the server has ${own ?? 'another'}, which is used. ${remedy}`);
  return { version: own, differs: true };
}

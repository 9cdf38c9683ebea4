import type { Tree } from '../host/git/tree.ts';
import { PaasError } from '../lib/errors.ts';
import { didYouMean } from '../lib/text/suggest.ts';
import type { AppServerKind, Procfile } from '../procfile/interpret.ts';
import { clojure } from './clojure.ts';
import { deno } from './deno.ts';
import { dotnet } from './dotnet.ts';
import { elixir } from './elixir.ts';
import { go } from './go.ts';
import { java } from './java.ts';
import { tryPackageJson } from './javascript/package-json.ts';
import { bun, node } from './node.ts';
import { php } from './php.ts';
import { python } from './python.ts';
import { ruby } from './ruby.ts';
import { type AppSource, leavesWebToRuntime, type Runtime } from './runtime.ts';
import { rust } from './rust.ts';

/** JavaScript is last because apps in every other language keep a package.json for their assets. */
const RUNTIMES: Runtime[] = [python, ruby, php, clojure, java, go, rust, elixir, dotnet, deno, bun, node];
export const SERVED_BY: Record<AppServerKind, Runtime> = { wsgi: python, rwsgi: ruby, php };
export const DOWNLOAD_FOLDERS = [...new Set(RUNTIMES.flatMap(({ downloads }) => downloads))];

export interface Detected {
  runtime: Runtime;
  /** The file or setting that shows it. */
  why: string;
  isLate?: boolean;
}

/** Beside another runtime, that is what JavaScript is there for. */
export const buildsAssets = ({ runtime }: Detected): boolean => runtime === node || runtime === bun;

/** All that the commit has files for. */
export async function detectRuntimes(source: AppSource): Promise<Detected[]> {
  const found = await Promise.all(
    RUNTIMES.map(async (runtime): Promise<Detected[]> => {
      const file = runtime.detect(source.tree);
      const late = file ? undefined : await runtime.detectLate?.(source);
      const shown = file ?? late;
      return shown ? [{ runtime, why: source.tree.fullPath(shown), isLate: !file }] : [];
    }),
  );
  return found.flat();
}

async function runByStartScript(
  tree: Tree,
  procfile: Procfile,
  detected: Detected[],
): Promise<Detected | undefined> {
  const found = detected.find(({ runtime }) => runtime === deno);
  const script =
    found && leavesWebToRuntime(procfile) && tryPackageJson(await tree.text('package.json'))?.scripts.start;
  return script && deno.tools.test(script) ? found : undefined;
}

/** The runtimes to build with, in order. */
export async function chooseRuntimes(
  { tree, procfile, settings, isOldApp }: AppSource,
  detected: Detected[],
): Promise<Detected[]> {
  const { appServer, processes } = procfile;
  const needed = appServer
    ? [{ runtime: SERVED_BY[appServer.kind], why: `the Procfile's ${appServer.kind}` }]
    : [];
  if (settings.PAAS_RUNTIME) {
    const named = [...new Set(settings.PAAS_RUNTIME)].filter((name) => name !== 'none');
    return [
      ...named.map((name) => ({ runtime: runtimeNamed(name), why: 'PAAS_RUNTIME' })),
      ...needed.filter(({ runtime }) => !named.includes(runtime.name)),
    ];
  }
  if (appServer) return needed;
  const isRun = ({ runtime }: Detected): boolean =>
    processes.some(({ command }) => runtime.tools.test(command));
  const usual = detected.filter(({ isLate }) => !isLate);
  const chosen =
    usual.find(isRun) ??
    (isOldApp ? undefined : (detected.find(isRun) ?? (await runByStartScript(tree, procfile, detected)))) ??
    usual.find(({ runtime }) => runtime.lockFiles.some((file) => tree.has(file))) ??
    usual[0];
  return chosen ? [chosen] : [];
}

function runtimeNamed(name: string): Runtime {
  const runtime = RUNTIMES.find((candidate) => candidate.name === name);
  if (runtime) return runtime;
  const names = [...RUNTIMES.map((candidate) => candidate.name), 'dockerfile', 'compose'];
  throw new PaasError(
    `PAAS_RUNTIME names ${name}, which is not a runtime`,
    `${didYouMean(name, names)}There are ${names.join(', ')} and none.`,
  );
}

import type { Tree } from '../host/git/tree.ts';
import { PaasError } from '../lib/errors.ts';
import { didYouMean } from '../lib/text/suggest.ts';
import type { AppServerKind, Procfile } from '../procfile/interpret.ts';
import { clojure } from './clojure.ts';
import { go } from './go.ts';
import { java } from './java.ts';
import { bun, node } from './node.ts';
import { php } from './php.ts';
import { python } from './python.ts';
import { ruby } from './ruby.ts';
import type { Runtime } from './runtime.ts';
import { rust } from './rust.ts';

/** JavaScript is last because apps in every other language keep a package.json for their assets. */
const RUNTIMES: Runtime[] = [python, ruby, php, clojure, java, go, rust, bun, node];
export const SERVED_BY: Record<AppServerKind, Runtime> = { wsgi: python, rwsgi: ruby, php };
export const DOWNLOAD_FOLDERS = [...new Set(RUNTIMES.flatMap(({ downloads }) => downloads))];

/** The runtimes to build with, in order. `names` is PAAS_RUNTIME. */
export function chooseRuntimes(tree: Tree, procfile: Procfile, names: string[] | undefined): Runtime[] {
  const needed = procfile.appServer && SERVED_BY[procfile.appServer.kind];
  if (names)
    return [
      ...new Set([...names.filter((name) => name !== 'none').map(runtimeNamed), ...(needed ? [needed] : [])]),
    ];
  if (needed) return [needed];
  const found = RUNTIMES.filter((runtime) => runtime.detect(tree));
  const commands = procfile.processes.map(({ command }) => command);
  const chosen =
    found.find(({ tools }) => commands.some((command) => tools.test(command))) ??
    found.find(({ lockFiles }) => lockFiles.some((file) => tree.has(file))) ??
    found[0];
  return chosen ? [chosen] : [];
}

/** Runtimes that the commit has files for, and that were not chosen. */
export function passedOver(tree: Tree, chosen: Runtime[]): string[] {
  return RUNTIMES.filter((runtime) => !chosen.includes(runtime) && runtime.detect(tree)).map(
    ({ name }) => name,
  );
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

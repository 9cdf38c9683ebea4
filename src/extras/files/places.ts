import { posix } from 'node:path';
import { bare } from '../../lib/text/paths.ts';
import { type App, readAppState } from '../../state/app.ts';
import { workingFolder } from '../../state/paths.ts';
import { liveRecord } from '../../state/releases.ts';

/** A path in one of an app's two folders. `rest` is empty, or begins with a slash. */
export interface AppFile {
  app: string;
  folder: 'data' | 'build';
  rest: string;
}

/** piku's client names these. There, `data` below an app is the repo's own folder. */
const PIKU_FOLDERS: Record<string, AppFile['folder']> = { apps: 'build', data: 'data' };

/** Resolves `..` by the text alone, and never above the top, where the apps are. */
export function segmentsOf(path: string): string[] {
  return posix
    .normalize(`/${path.replace(/^\/?~(\/|$)/, '')}`)
    .split('/')
    .filter(Boolean);
}

/** Undefined for a folder that only leads to apps. */
export function fileAt(path: string): AppFile | undefined {
  const segments = segmentsOf(path);
  const below = (count: number): string => ['', ...segments.slice(count)].join('/');
  const [first, second = '', third] = segments;
  if (first === '.piku' && segments.length === 1) return undefined;
  if (first === '.piku' && Object.hasOwn(PIKU_FOLDERS, second))
    return third ? { app: third, folder: PIKU_FOLDERS[second] ?? 'build', rest: below(3) } : undefined;
  if (!first) return undefined;
  return second === 'data'
    ? { app: first, folder: 'data', rest: below(2) }
    : { app: first, folder: 'build', rest: below(1) };
}

/** Where an app's files are now. Before its first release it has no build. */
export interface Folders {
  data: string;
  persisted: string;
  checkout?: string;
  build?: string;
}

export function foldersOf(app: App): Folders {
  const { data, persisted } = app.paths;
  const build = liveRecord(app, readAppState(app))?.release.build;
  if (!build) return { data, persisted };
  const checkout = workingFolder(app.paths, { id: build.id, appDir: '' });
  return { data, persisted, checkout, build: bare(workingFolder(app.paths, build)) };
}

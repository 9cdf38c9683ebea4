import { statSync } from 'node:fs';
import { dirname } from 'node:path';
import { PERSISTED_PATH } from '../../../env/values.ts';
import { listed } from '../../../lib/text/format.ts';
import { isWithin } from '../../../lib/text/paths.ts';
import { plainLine } from '../../../lib/text/terminal.ts';
import { type App, type AppState, persistedPaths } from '../../../state/app.ts';
import { typed } from '../../../state/host.ts';
import { workingFolder } from '../../../state/paths.ts';
import { type Build, mountsPaths, readHistory, recordFile, type Release } from '../../../state/releases.ts';
import { ownerScript } from '../../as-app/app-user.ts';
import type { Change } from '../../change/change.ts';
import { extras } from '../../interfaces/extras.ts';
import script from './strays.sh?raw';

/** Such a file often lies among code, as Rails' does in db/. */
export const DATABASE = /\.(db|sqlite)\d?$/i;

/** A build from before that was recorded was ready when its first release was. */
export function readyTime(app: App, build: Build): number {
  if (build.readyAt) return build.readyAt;
  const first = readHistory(app).find(({ release }) => release?.build.id === build.id);
  return first ? statSync(recordFile(app, first.number)).mtimeMs : Date.now();
}

/** The path to persist for a file: the highest folder that holds nothing of the build, else its own folder. */
export function remedyFor(file: string, buildFolders: string[]): string {
  const parts = file.split('/');
  const above = parts.slice(1).map((_, depth) => parts.slice(0, depth + 1).join('/'));
  const clean = above.find((folder) => !buildFolders.some((other) => isWithin(folder, other)));
  return clean ?? (parts.length === 1 || DATABASE.test(file) ? file : dirname(file));
}

/** Names what the running release has in its folder and the next build will not. */
export async function warnOfStrays(
  { app, data, report }: Change,
  state: AppState,
  live: Release,
  next: Build,
): Promise<void> {
  const kept = persistedPaths(state, next);
  const isLeft = (path: string): boolean => !kept.some((other) => isWithin(other, path));
  const dropped = persistedPaths(state, live.build).filter(isLeft);
  if (dropped.length > 0 && data.persisted === app.paths.persisted) {
    report.warn(
      `PAAS_PERSIST does not name ${listed(dropped)} any more. The files stay in ${app.paths.persisted}, and return with the setting.`,
    );
  }
  if (live.build.processes.length === 0) return;
  const folder = workingFolder(app.paths, live.build);
  let saved = '';
  for (const layer of mountsPaths(live.build) ? await extras().mounts.writtenFolders(app, live) : [])
    saved += await ownerScript(app, script, 'save_written', layer, folder);
  if (mountsPaths(live.build) && !saved) return;
  const since = String(readyTime(app, live.build) / 1000);
  const lines = (await ownerScript(app, script, 'find_written', folder, since)).split('\n');
  const marked = (mark: string): string[] =>
    lines.flatMap((line) => (line.startsWith(mark) ? line.slice(mark.length) : []));
  const files = [...new Set(marked('+').map((file) => file.replace(/-(wal|journal)$/, '')))]
    .filter(isLeft)
    .sort();
  if (files.length === 0) return;

  const buildFolders = [...new Set(marked('=./'))];
  const samples = new Map(
    files.map((file) => [file.includes('/') && !DATABASE.test(file) ? dirname(file) : file, file]),
  );
  const remedies = [...new Set([...samples.values()].map((file) => remedyFor(file, buildFolders)))];
  const canPersist = (path: string): boolean =>
    PERSISTED_PATH.test(path) && !(mountsPaths(next) && DATABASE.test(path));
  const setting = [...kept, ...remedies.filter(canPersist).slice(0, 10)].join();
  report.warn(
    `v${live.number} wrote files in its folder that will not carry over: ${listed(files.map(plainLine))}`,
  );
  report.info(
    `They stay in ${folder} while that release is kept. To bring them back, and keep them from now on:`,
  );
  report.info(`  ${typed(app.host, `config:set ${app.name} PAAS_PERSIST=${setting || 'FOLDER'}`)}`);
}

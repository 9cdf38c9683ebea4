import type { Writable } from 'node:stream';
import { ADDONS } from '../addons/kinds.ts';
import { type Addon, readAddons } from '../addons/records.ts';
import { packRepo } from '../backup/repo-part.ts';
import { type Part, writeArchive } from '../backup/write.ts';
import { type App, readAppState } from '../state/app.ts';
import { liveRecord } from '../state/releases.ts';
import { withAddonScript } from './addons.ts';
import { asApp, ensureProvisioned } from './job.ts';

const PACK_DATA = 'mkdir -p "$1" && exec tar -c --warning=no-file-ignored -C "$1" .';

/** Takes no lock, so that a long backup holds up no deploy. */
export async function backUp(app: App, output: Writable, onBytes: (count: number) => void): Promise<void> {
  const state = readAppState(app);
  const { branch, config, previewConfig, scale, users, stopped } = state;
  const commit = liveRecord(app, state)?.commit ?? null;
  const addons = readAddons(app);
  await ensureProvisioned(app);
  const { part, refs, shallow } = await packRepo(app.paths.repo, commit);
  const createdAt = new Date().toISOString();
  const manifest = {
    app: app.name,
    createdAt,
    commit,
    branch,
    refs,
    shallow,
    config,
    previewConfig,
    scale,
    users,
    stopped,
    addons: addons.map(({ name }) => name),
  };

  const write = ([addon, ...rest]: Addon[], parts: Part[]): Promise<void> => {
    if (!addon) return writeArchive(output, manifest, parts, onBytes);
    const { dump, dumpFile } = ADDONS[addon.name];
    return withAddonScript(app, addon, dump, (argv) => write(rest, [...parts, { name: dumpFile, argv }]));
  };
  await write(addons, [
    part,
    { name: 'data.tar', argv: asApp(app, ['/bin/sh', '-c', PACK_DATA, 'paas', app.paths.data]) },
  ]);
}

import { join } from 'node:path';
import * as v from 'valibot';
import { ensureFolder, listFolder } from '../../lib/system/files.ts';
import { digest } from '../../lib/text/digest.ts';
import { type App, FormerNames, listApps, readAppState } from '../../state/app.ts';
import type { Host } from '../../state/host.ts';
import { readState, writeState } from '../../state/store.ts';

/** One app through all its names. */
const Lineage = v.object({
  identity: v.string(),
  name: v.string(),
  formerNames: FormerNames,
  /** Known only for an app of this server. */
  createdAt: v.optional(v.string()),
  /** When it was last seen with its name. Missing while it exists here. */
  seenAt: v.optional(v.string()),
});

export type Lineage = v.InferOutput<typeof Lineage>;

/** The identity is made of what no rename changes, so the apps of an earlier paas have one too. */
export function lineageOf(app: App): Lineage {
  const { createdAt, formerNames = [] } = readAppState(app);
  return {
    identity: digest([formerNames[0]?.name ?? app.name, createdAt]),
    name: app.name,
    formerNames,
    createdAt,
  };
}

/** Nothing for a corrupt app, which must fail neither its own destroy nor another's backup. */
function lineageIfReadable(app: App): Lineage[] {
  try {
    return [lineageOf(app)];
  } catch {
    return [];
  }
}

/** Of this server's apps, after those of the renamed ones that it has destroyed. */
export function ownLineages(host: Host): Lineage[] {
  const files = listFolder(host.paths.formerApps).filter((name) => /^\w+\.json$/.test(name));
  return [
    ...files.flatMap((name) => readState(join(host.paths.formerApps, name), Lineage) ?? []),
    ...listApps(host).flatMap(lineageIfReadable),
  ];
}

/** A renamed app's backups outlast it, and must not fall back to a name that another app may have by now. */
export function rememberLineage(app: App): void {
  const [lineage] = lineageIfReadable(app);
  if (!lineage?.formerNames.length) return;
  const folder = app.host.paths.formerApps;
  ensureFolder(folder, 0o700);
  writeState(join(folder, `${lineage.identity}.json`), { ...lineage, seenAt: new Date().toISOString() });
}

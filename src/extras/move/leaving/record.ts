import { appendFileSync } from 'node:fs';
import { join } from 'node:path';
import * as v from 'valibot';
import { Reporter } from '../../../lib/text/reporter.ts';
import type { Host } from '../../../state/host.ts';
import { readState, writeState } from '../../../state/store.ts';
import { Order, Surveyed } from '../protocol.ts';

/** Each is written before its work begins. Writing `committed` is the moment at which the move takes effect. */
const PHASES = ['ordered', 'copying', 'stopping', 'trying', 'committed', 'forwarding'] as const;

const Leaving = v.object({ ...Order.entries, phase: v.picklist(PHASES), apps: v.array(Surveyed) });
export type Leaving = v.InferOutput<typeof Leaving>;

export const logFile = ({ paths }: Host): string => join(paths.move, 'log');
/** Present once a move has ended well. */
export const successFile = ({ paths }: Host): string => join(paths.move, 'succeeded');

export const readLeaving = (host: Host): Leaving | undefined => readState(host.paths.leaving, Leaving);
export const writeLeaving = (host: Host, leaving: Leaving): void => writeState(host.paths.leaving, leaving);

/** What the laptop follows. A full disk must not keep a move from being undone. */
export const moveLog = (host: Host): Reporter =>
  new Reporter((chunk) => {
    try {
      appendFileSync(logFile(host), chunk, { mode: 0o600 });
    } catch {
      process.stderr.write(chunk);
    }
  });

import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import unit from '../../../../systemd/paas-move.service.mustache?raw';
import { UNIT_FOLDER } from '../../../host/supervisor/systemd/names.ts';
import { PaasError } from '../../../lib/errors.ts';
import { flushDisk } from '../../../lib/system/disk.ts';
import { exec, tryExec } from '../../../lib/system/exec.ts';
import { remove, removeForGood, writeAtomic } from '../../../lib/system/files.ts';
import { sleep } from '../../../lib/system/wait.ts';
import type { Reporter } from '../../../lib/text/reporter.ts';
import { render } from '../../../lib/text/template.ts';
import { removeTrees } from '../../../server/root/folders.ts';
import { commandInUnit } from '../../../server/setup/units.ts';
import { type Host, readStandby } from '../../../state/host.ts';
import { MOVE_UNIT, type Order } from '../protocol.ts';
import { archivesFolder } from '../rebuild.ts';
import { forgetChannel, saveChannel } from './channel.ts';
import { logFile, readLeaving, successFile, writeLeaving } from './record.ts';

// The old server carries a move out in a unit, which outlasts the laptop's connection and starts again after a boot.

const FOLLOW_MS = 100;

export async function beginMove(host: Host, order: Order): Promise<void> {
  if (readLeaving(host) || readStandby(host)) throw new PaasError('another move has begun meanwhile');
  saveChannel(host, order);
  remove(successFile(host));
  writeAtomic(logFile(host), '');
  writeAtomic(join(UNIT_FOLDER, MOVE_UNIT), render(unit, { paas: commandInUnit(host) }), { mode: 0o644 });
  await exec(['systemctl', 'enable', MOVE_UNIT]);
  await flushDisk('/etc');
  writeLeaving(host, { ...order, phase: 'ordered', apps: [] });
  await exec(['systemctl', 'restart', MOVE_UNIT]);
}

export async function endMove(host: Host): Promise<void> {
  await removeTrees([archivesFolder(host)]);
  await forgetChannel(host);
  removeForGood(host.paths.leaving);
  await tryExec(['systemctl', 'disable', '--no-reload', MOVE_UNIT]);
  remove(join(UNIT_FOLDER, MOVE_UNIT));
}

/** Prints the log until the move has ended. Returns whether it succeeded. */
export async function followMove(host: Host, report: Reporter): Promise<boolean> {
  // Somebody may have stopped it.
  await tryExec(['systemctl', 'start', MOVE_UNIT]);
  for (let shown = 0; ; await sleep(FOLLOW_MS)) {
    const isOver = !existsSync(host.paths.leaving);
    const log = readFileSync(logFile(host));
    report.write(log.subarray(shown));
    shown = log.length;
    if (isOver || process.stdin.readableEnded) return existsSync(successFile(host));
  }
}

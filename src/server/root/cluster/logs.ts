import { appendFileSync } from 'node:fs';
import { join } from 'node:path';
import * as v from 'valibot';
import { rotateIfLarge } from '../../../lib/system/log-tail.ts';
import { forEachAtMost } from '../../../lib/system/wait.ts';
import type { App } from '../../../state/app.ts';
import { LOG_CURSORS } from '../../../state/cluster.ts';
import { processName, replicaName } from '../../../state/instances.ts';
import { readState, writeState } from '../../../state/store.ts';
import { callDocker, DockerRefusal } from './docker.ts';
import { hasEnded, INSTANCE_LABEL, labelOf, listNodes, listTasks, type SwarmTask } from './swarm.ts';

const NODE_TIMEOUT_MS = 3000;
const WHOLE_LOG_TIMEOUT_MS = 20_000;
const AT_ONCE = 8;
/** Docker reads a log from its start to find a time, but from its end to find a count. */
const RECENT_LINES = 200;
const DONE = 'done';
const FRAME_HEADER_BYTES = 8;

/** By task, the time of the last line that has been copied. */
const Cursors = v.object({ tasks: v.record(v.string(), v.string()) });

type Limits = { logBytes: number; logFiles: number };
type Stamped = { stamp: string; text: string };

/** Each frame is a time and a line, or a piece of a long one. A process's last words may have no line end. */
export function parseFrames(bytes: Buffer): Stamped[] {
  const lines: { stamp: string; pieces: Buffer[] }[] = [];
  const unfinished = new Map<number | undefined, (typeof lines)[number] | undefined>();
  for (let at = 0; at + FRAME_HEADER_BYTES <= bytes.length;) {
    const [stream, start] = [bytes[at], at + FRAME_HEADER_BYTES];
    at = start + bytes.readUInt32BE(at + 4);
    const frame = bytes.subarray(start, at);
    const stamp = frame.toString('latin1', 0, Math.max(frame.indexOf(' '), 0));
    if (!/^\d{4}-[\d-]+T[\d:.]+Z$/.test(stamp)) continue;
    const line = unfinished.get(stream) ?? { stamp, pieces: [] };
    if (line.pieces.push(frame.subarray(stamp.length + 1)) === 1) lines.push(line);
    unfinished.set(stream, frame.at(-1) === 0x0a ? undefined : line);
  }
  return lines.map(({ stamp, pieces }) => ({
    stamp,
    text: Buffer.concat(pieces).toString().replace(/\n$/, ''),
  }));
}

async function newLines({ ID }: SwarmTask, cursor: string): Promise<Stamped[]> {
  const read = async (tail: number | 'all', timeoutMs: number): Promise<Stamped[]> =>
    parseFrames(
      await callDocker('GET', `/tasks/${ID}/logs`, {
        query: { stdout: 1, stderr: 1, timestamps: 1, tail },
        timeoutMs,
      }),
    );
  const recent = await read(RECENT_LINES, NODE_TIMEOUT_MS);
  const isEnough =
    recent.length === 0 ||
    recent.some(({ stamp }) => stamp <= cursor) ||
    (recent.length < RECENT_LINES && recent.every(({ text }) => text.length < 4096));
  return (isEnough ? recent : await read('all', WHOLE_LOG_TIMEOUT_MS)).filter(({ stamp }) => stamp > cursor);
}

async function collect(app: App, { logBytes, logFiles }: Limits): Promise<void> {
  const file = join(app.paths.logs, LOG_CURSORS);
  const [tasks, nodes] = await Promise.all([listTasks(app), listNodes()]);
  const known = readState(file, Cursors)?.tasks ?? {};
  const cursors = Object.fromEntries(tasks.map(({ ID }) => [ID, known[ID] ?? '']));
  const readable = tasks.filter(
    (task) =>
      labelOf(task, INSTANCE_LABEL) &&
      task.Status.ContainerStatus?.ContainerID &&
      cursors[task.ID] !== DONE &&
      nodes.some(({ ID, Status }) => ID === task.NodeID && Status.State === 'ready'),
  );
  const silent = new Set<string | undefined>();
  await forEachAtMost(AT_ONCE, readable, async (task) => {
    // What a node does not give now, it still has the next time.
    const lines = silent.has(task.NodeID)
      ? undefined
      : await newLines(task, cursors[task.ID] ?? '').catch(
          (error: unknown) => void (error instanceof DockerRefusal || silent.add(task.NodeID)),
        );
    if (!lines) return;
    const instance = replicaName(labelOf(task, INSTANCE_LABEL) ?? '', task.Slot);
    const log = join(app.paths.logs, `${processName(instance)}.log`);
    if (lines.length > 0) {
      rotateIfLarge(log, logBytes, logFiles);
      appendFileSync(log, lines.map(({ stamp, text }) => `${stamp} ${instance} ${text}\n`).join(''), {
        mode: 0o640,
      });
    }
    cursors[task.ID] = hasEnded(task)
      ? DONE
      : (lines
          .map(({ stamp }) => stamp)
          .sort()
          .at(-1) ??
        cursors[task.ID] ??
        '');
  });
  writeState(file, { tasks: cursors });
}

const collecting = new Map<string, Promise<unknown>>();

/** Copies what the app's processes have logged on their nodes into its log files here. */
export function collectLogs(app: App, limits: Limits): Promise<void> {
  const done = (collecting.get(app.name) ?? Promise.resolve()).then(() => collect(app, limits));
  collecting.set(
    app.name,
    done.catch(() => {}),
  );
  return done;
}

import { closeSync } from 'node:fs';
import {
  childFile,
  type ChildRecord,
  readChild,
  recordedChildren,
  writeChild,
} from '../../host/supervisor/embedded/records.ts';
import { MAX_LINE_BYTES } from '../../host/supervisor/supervisor.ts';
import { explain } from '../../lib/errors.ts';
import { exitStatus, start } from '../../lib/system/exec.ts';
import { remove } from '../../lib/system/files.ts';
import { openPipe } from '../../lib/system/pipe.ts';
import { inspect } from '../../lib/system/processes.ts';
import { sleep } from '../../lib/system/wait.ts';
import type { Host } from '../../state/host.ts';
import { ProcessTree, TREE_VARIABLE } from './process-tree.ts';

const MAX_PAUSE_SECONDS = 60;
const STABLE_AFTER_MS = 60_000;

export interface ChildOptions {
  argv: string[];
  stopTimeout: number;
  /** For cron: it is not started again when it ends. */
  once?: boolean;
  /** For podman: only the first process is asked to stop, since the container needs the others meanwhile. */
  stopsItself?: boolean;
  /** Gets how it ended, unless it was stopped. */
  onExit?: (how: string) => void;
  onLine: (text: string) => void;
}

/** One process that `paas serve` keeps running. */
export class Child {
  /** Settles once it has been stopped and its whole tree is gone. */
  readonly ended: Promise<void>;
  private readonly stopping = new AbortController();
  private record: ChildRecord = {
    state: 'running',
    process: null,
    startedAt: 0,
    restarts: 0,
    lastExit: null,
  };
  private tree: ProcessTree | undefined;

  constructor(
    private readonly host: Host,
    private readonly id: string,
    private readonly options: ChildOptions,
  ) {
    this.ended = this.keepRunning();
  }

  stop(): Promise<void> {
    if (!this.stopping.signal.aborted) this.update({ state: 'stopping' });
    this.stopping.abort();
    return this.ended;
  }

  kill(): void {
    this.tree?.signal('SIGKILL');
  }

  private async keepRunning(): Promise<void> {
    const { signal } = this.stopping;
    for (let restarts = 0, pause = 1; !signal.aborted; restarts++) {
      const lastExit = await this.runOnce(restarts).catch((error) => explain(error).message);
      if (!signal.aborted) this.update({ state: this.options.once ? 'stopping' : 'restarting', lastExit });
      if (!signal.aborted) this.options.onExit?.(lastExit);
      await this.tree?.end(this.options.stopTimeout, this.options.stopsItself);
      if (this.options.once) break;
      if (Date.now() - this.record.startedAt > STABLE_AFTER_MS) pause = 1;
      await sleep(pause * 1000, undefined, { signal }).catch(() => {});
      pause = Math.min(pause * 2, MAX_PAUSE_SECONDS);
    }
    remove(childFile(this.host, this.id));
  }

  /** Returns when the process exits or is asked to stop. */
  private async runOnce(restarts: number): Promise<string> {
    const { output, writeFd } = openPipe(this.host.runFolder);
    const tag = treeTag(this.host, this.id);
    const child = start(this.options.argv, {
      detached: true,
      cwd: '/',
      env: { PATH: this.host.path, [TREE_VARIABLE]: tag },
      stdio: ['ignore', writeFd, writeFd],
    });
    closeSync(writeFd);
    forEachLine(output, this.options.onLine);
    const leader = inspect(child.pid ?? 0);
    this.tree = leader && new ProcessTree(leader, tag);
    this.update({ state: 'running', process: leader ?? null, startedAt: Date.now(), restarts });
    return new Promise((resolve, reject) => {
      this.stopping.signal.onabort = (): void => resolve('stopped');
      exitStatus(child).then(
        (status) => resolve(child.signalCode ? `signal ${status - 128}` : `status ${status}`),
        reject,
      );
    });
  }

  private update(change: Partial<ChildRecord>): void {
    this.record = { ...this.record, ...change };
    try {
      writeChild(this.host, this.id, this.record);
    } catch (error) {
      console.error(`serve: cannot record ${this.id}: ${explain(error).message}`);
    }
  }
}

const treeTag = (host: Host, id: string): string => `${host.root}:${id}`;

/** Ends what a killed server left running. */
export async function endOrphans(host: Host, graceSeconds: number): Promise<void> {
  const endOne = async (id: string): Promise<void> => {
    const leader = readChild(host, id)?.process;
    if (leader) await new ProcessTree(leader, treeTag(host, id)).end(graceSeconds);
  };
  await Promise.allSettled(recordedChildren(host).map(endOne));
}

function forEachLine(stream: NodeJS.ReadableStream, onLine: (text: string) => void): void {
  let partial = '';
  stream.setEncoding('utf8');
  stream.on('data', (chunk: string) => {
    const lines = (partial + chunk).split('\n');
    partial = lines.pop() ?? '';
    if (partial.length > MAX_LINE_BYTES) [partial] = ['', lines.push(partial)];
    lines.forEach((line) => onLine(line));
  });
  stream.on('end', () => partial && onLine(partial));
}

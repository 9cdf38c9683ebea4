import type { Socket } from 'node:net';
import { join } from 'node:path';
import { exitStatus, runAttached, start } from '../../lib/system/exec.ts';
import { readIfPresent, removeForGood } from '../../lib/system/files.ts';
import type { Write } from '../../lib/text/reporter.ts';
import { agreeOnFormat } from './object-format.ts';
import { commitOf, gitCommand, setRef } from './repo.ts';

export interface RefUpdate {
  old: string;
  new: string;
  ref: string;
}

const MAX_BACKLOG = 8 * 1024 * 1024;
const LAST_OUTPUT_MS = 10_000;

const RECEIVE_SETTINGS = [
  'receive.shallowUpdate=true',
  'receive.denyDeleteCurrent=ignore',
  // git gc runs after the deploy instead, where nobody waits for it.
  'receive.autogc=false',
];

export function uploadPack(repo: string): Promise<number> {
  return runAttached(gitCommand(repo, 'upload-pack', repo));
}

interface Push {
  repo: string;
  hooks: string;
  signal: AbortSignal;
  /** Whether nothing was ever released from the repo, so that it may still change its object format. */
  isUnused: boolean;
}

/** A push that git has stored. git waits in post-receive until `finish`. */
export interface ReceivedPush {
  /** Undefined if git ended before that. */
  updates: RefUpdate[] | undefined;
  /** To the pusher. */
  write: Write;
  /** Returns git's status. */
  finish(): Promise<number>;
}

/** Takes a push on this process's stdio. */
export async function receivePack({ repo, hooks, signal, isUnused }: Push): Promise<ReceivedPush> {
  const settings = [`core.hooksPath=${hooks}`, ...RECEIVE_SETTINGS].flatMap((setting) => ['-c', setting]);
  const command = gitCommand(repo, ...settings, 'receive-pack');
  const greeted = isUnused && (await agreeOnFormat(repo, command, signal));
  const git = start([...command, ...(greeted ? ['--stateless-rpc'] : []), repo], {
    stdio: [greeted ? 'pipe' : 'inherit', 'inherit', 'inherit', 'pipe'],
  });
  const exited = exitStatus(git);
  if (git.stdin) {
    process.stdin.pipe(git.stdin);
    git.on('exit', () => process.stdin.destroy());
  }
  const hook = git.stdio[3] as Socket;
  // A deploy carries on when its pusher leaves.
  hook.on('error', () => {});
  signal.onabort = (): void => void git.kill();
  const updates = await readUpdates(hook);
  signal.onabort = null;
  return {
    updates,
    write: (chunk) => void (hook.writableLength < MAX_BACKLOG && hook.write(chunk)),
    finish() {
      hook.end();
      // With its client gone, git stops reading the hook's output, yet waits for the hook.
      setTimeout(() => (git.kill('SIGKILL'), hook.destroy()), LAST_OUTPUT_MS).unref();
      return exited;
    },
  };
}

function readUpdates(hook: Socket): Promise<RefUpdate[] | undefined> {
  return new Promise((resolve) => {
    let text = '';
    hook.setEncoding('utf8').on('data', (chunk: string) => {
      text += chunk;
      if (text.endsWith('\n\n')) resolve(parseUpdates(text));
    });
    hook.on('close', () => resolve(undefined));
  });
}

function parseUpdates(text: string): RefUpdate[] {
  const lines = text.matchAll(/^(\w+) (\w+) (.+)$/gm);
  return Array.from(lines, ([, old = '', next = '', ref = '']) => ({ old, new: next, ref }));
}

export const pendingPushFile = (repo: string): string => join(repo, 'pending-push');

/** Sets back the branches of a push that was cut short, so that it can be pushed again. */
export async function undoPendingPush(
  repo: string,
  live: { ref: string; commit: string } | undefined,
): Promise<void> {
  for (const update of parseUpdates(readIfPresent(pendingPushFile(repo)) ?? '')) {
    const wentLive = update.ref === live?.ref && update.new === live.commit;
    if (!wentLive && (await commitOf(repo, update.ref)) === update.new) {
      await setRef(repo, update.ref, update.old);
    }
  }
  removeForGood(pendingPushFile(repo));
}

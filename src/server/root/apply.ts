import * as fs from 'node:fs';
import { join } from 'node:path';
import { type Answer, ASIDE_SUFFIX, mayGoAside, Request, WAKE_REQUEST } from '../../host/spool/request.ts';
import { explain, PaasError } from '../../lib/errors.ts';
import { tryExec } from '../../lib/system/exec.ts';
import { type App, appNamed } from '../../state/app.ts';
import type { Host } from '../../state/host.ts';
import { parseState, writeState } from '../../state/store.ts';
import { carryOut } from './actions.ts';
import type { Controller } from './controller.ts';

const MAX_REQUEST_BYTES = 4 * 1024 * 1024;
const LINGER_MS = 2000;

/** The requests that are being carried out beside the others. */
const aside = new Set<string>();

/** Handles requests, oldest first, until none is left. */
export async function emptySpool(host: Host, controller: Controller): Promise<void> {
  for (let names = waiting(host); names.length > 0; names = waiting(host)) {
    for (const name of names) {
      const handled = handle(host, controller, name);
      if (!name.endsWith(ASIDE_SUFFIX)) await handled;
      else {
        aside.add(name);
        void handled.finally(() => aside.delete(name));
      }
    }
  }
}

/** For the path unit. A deploy sends several requests, so staying a moment saves starting for each. */
export async function applyUntilIdle(host: Host, controller: Controller): Promise<void> {
  let wake = (): void => {};
  const watcher = fs.watch(host.paths.spool, () => wake());
  for (let idle = false; !idle || aside.size > 0;) {
    await emptySpool(host, controller);
    idle = await new Promise<boolean>((resolve) => {
      const timer = setTimeout(resolve, LINGER_MS, true);
      wake = (): void => {
        clearTimeout(timer);
        resolve(false);
      };
    });
  }
  watcher.close();
}

// Read as Latin-1, a name that is not UTF-8 survives the way back to the file system.
const waiting = (host: Host): string[] =>
  fs
    .readdirSync(host.paths.spool, 'latin1')
    .filter((name) => !aside.has(name))
    .sort();

async function handle(host: Host, controller: Controller, name: string): Promise<void> {
  const file = Buffer.concat([Buffer.from(`${host.paths.spool}/`), Buffer.from(name, 'latin1')]);
  if (name !== WAKE_REQUEST) answer(host, name, await outcome(host, controller, name, file));
  // Last, so that a request survives the death of this process; always, or it would run for ever.
  try {
    fs.unlinkSync(file);
  } catch {
    const folders = ['-mindepth', '1', '-maxdepth', '1', '-type', 'd'];
    await tryExec([
      'find',
      host.paths.spool,
      ...folders,
      '-exec',
      'rm',
      '-rf',
      '--one-file-system',
      '{}',
      '+',
    ]);
  }
}

async function outcome(host: Host, controller: Controller, name: string, file: Buffer): Promise<Answer> {
  let app: App | undefined;
  try {
    const request = parseState(`request ${name}`, readRequest(file), Request);
    app = appNamed(host, request.app);
    if (name.endsWith(ASIDE_SUFFIX) && !mayGoAside(request.actions))
      throw new PaasError('this request must wait for its turn');
    let facts: unknown;
    for (const action of request.actions) facts = await carryOut(app, controller, action);
    return { error: null, facts };
  } catch (error) {
    const { message, hint } = explain(error);
    // A well-formed request's error may quote the app's config, so it goes to the one who asked, not to the log.
    if (!app) console.error(`apply: ${message}`);
    return { error: { message, hint } };
  }
}

function readRequest(file: Buffer): string {
  const fd = fs.openSync(file, fs.constants.O_RDONLY | fs.constants.O_NOFOLLOW | fs.constants.O_NONBLOCK);
  try {
    const stats = fs.fstatSync(fd);
    if (!stats.isFile() || stats.size > MAX_REQUEST_BYTES)
      throw new PaasError('a request must be a small file');
    return fs.readFileSync(fd, 'utf8');
  } finally {
    fs.closeSync(fd);
  }
}

function answer(host: Host, name: string, content: Answer): void {
  if (!/^\d+-\d+(\.aside)?\.json$/.test(name)) return;
  try {
    writeState(join(host.paths.answers, name), content, { mode: 0o644, durable: false });
  } catch (error) {
    console.error(`apply: cannot answer ${name}: ${explain(error).message}`);
  }
}

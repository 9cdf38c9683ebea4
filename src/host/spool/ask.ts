import { existsSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import * as v from 'valibot';
import { PaasError } from '../../lib/errors.ts';
import { remove } from '../../lib/system/files.ts';
import { waitUntil } from '../../lib/system/wait.ts';
import { type App, appNamed } from '../../state/app.ts';
import type { Host } from '../../state/host.ts';
import { readState, writeState } from '../../state/store.ts';
import { supervisorOf } from '../supervisor/index.ts';
import { type Action, Answer, ASIDE_SUFFIX, mayGoAside } from './request.ts';

const NO_APP = 'paas';
const PATIENCE_MS = 1000;
const ANSWER_TIMEOUT_MS = 300_000;

/** Has `apply` carry out the actions, and waits for its answer. */
export async function ask(app: App, ...actions: Action[]): Promise<void> {
  await exchange(app, actions);
}

/** For actions that concern no app. */
export const askForHost = (host: Host, ...actions: Action[]): Promise<void> =>
  ask(appNamed(host, NO_APP), ...actions);

/** Learns what only root can see. */
export async function inquire<Schema extends v.GenericSchema>(
  about: Host | App,
  question: Extract<Action['do'], `describe-${string}`>,
  schema: Schema,
): Promise<v.InferOutput<Schema>> {
  return v.parse(
    schema,
    await exchange('host' in about ? about : appNamed(about, NO_APP), [{ do: question }]),
  );
}

async function exchange(app: App, actions: Action[]): Promise<unknown> {
  const name = dropRequest(app, actions);
  const request = join(app.host.paths.spool, name);
  const answerFile = join(app.host.paths.answers, name);
  const handled = (): boolean => existsSync(answerFile) || !existsSync(request);
  const giveUpAt = Date.now() + ANSWER_TIMEOUT_MS;
  try {
    while (!(await waitUntil(handled, { timeoutMs: PATIENCE_MS, pauseMs: 1 }))) {
      await supervisorOf(app.host).assertApplying(app.host);
      if (Date.now() > giveUpAt) throw new PaasError('paas apply did not answer within 5 minutes');
    }
  } catch (error) {
    // Left in the spool, it would be carried out later, when nobody expects it.
    remove(request);
    throw error;
  }
  const answer = readState(answerFile, Answer);
  remove(answerFile);
  if (!answer) throw new PaasError('paas apply dropped the request without an answer', 'Try again.');
  if (answer.error) throw new PaasError(answer.error.message, answer.error.hint);
  return answer.facts;
}

function dropRequest(app: App, actions: Action[]): string {
  // Names sort by age, which is the order that requests are carried out in.
  const name = `${process.hrtime.bigint().toString().padStart(20, '0')}-${process.pid}${mayGoAside(actions) ? ASIDE_SUFFIX : '.json'}`;
  const draft = join(app.host.paths.activity, name);
  writeState(draft, { app: app.name, actions }, { durable: false });
  renameSync(draft, join(app.host.paths.spool, name));
  return name;
}

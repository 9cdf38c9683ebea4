import { planLines } from '../deploy/build/source/push-plan.ts';
import { describeDifference } from '../deploy/flows/config.ts';
import type { DiffInputs } from '../deploy/flows/live-plan.ts';
import { PaasError } from '../lib/errors.ts';
import { paint, shortCommit } from '../lib/text/format.ts';
import type { Warn } from '../lib/text/user-file.ts';
import type { Variables } from '../state/names.ts';
import type { EnvEntry } from '../state/releases.ts';
import { checkFolder } from './check.ts';
import { askGit } from './git.ts';
import { askOverSsh, type Remote } from './remote.ts';

const asWritten = (entries: EnvEntry[]): Variables =>
  Object.fromEntries(
    entries.map(({ name, text, quote }) => [name, text.includes('$') ? quote + text : text]),
  );

/** The lines that only one side has. Two build steps that trade places count too. */
function differingLines(live: string[], next: string[]): string[] {
  const [gone, added] = [
    live.filter((line) => !next.includes(line)),
    next.filter((line) => !live.includes(line)),
  ];
  const isReordered = gone.length + added.length === 0 && live.join('\n') !== next.join('\n');
  const moved = (lines: string[]): string[] =>
    lines.filter((line, index) => line.startsWith('Build') && live[index] !== next[index]);
  return [
    ...(isReordered ? moved(live) : gone).map((line) => paint('red', `- ${line}`)),
    ...(isReordered ? moved(next) : added).map((line) => paint('green', `+ ${line}`)),
  ];
}

async function inputsFrom(remote: Remote): Promise<DiffInputs> {
  const answer = await askOverSsh(remote, ['plan', remote.app, '--for-diff']);
  try {
    // A shell's startup file may print a greeting.
    return JSON.parse(answer.slice(answer.search(/^\{/m))) as DiffInputs;
  } catch {
    throw new PaasError("the server's answer is no plan", 'Check that the remote leads to paas.');
  }
}

/** How a push of the checkout would differ from what is live, and a last line that says so. */
export async function diffWithLive(
  remote: Remote,
  warn: Warn,
): Promise<{ lines: string[]; summary: string }> {
  const inputs = await inputsFrom(remote);
  const top = (await askGit('.', 'rev-parse', '--show-toplevel'))?.trim() ?? '.';
  const { plan, checkout } = await checkFolder(top, { trusted: true, inputs }, { warn, note: () => {} });
  const { current } = inputs;
  const inEnv = describeDifference(asWritten(current?.envFile ?? []), asWritten(checkout.envFile));
  const lines = [
    ...differingLines(current?.plan ? planLines(current.plan) : [], planLines(plan)),
    ...(inEnv ? [`~ ${'ENV'.padEnd(13)}${inEnv}`] : []),
  ];
  if (!current?.plan)
    return {
      lines,
      summary: current
        ? `v${current.release} is a ready image, which a push replaces.`
        : `${remote.app} has no release yet.`,
    };
  const head = (await askGit(top, 'rev-parse', 'HEAD'))?.trim();
  const code =
    head === current.commit
      ? ''
      : ` Code is not compared: that release has ${shortCommit(current.commit)}, and HEAD is ${shortCommit(head)}.`;
  return {
    lines,
    summary: `The plan ${lines.length > 0 ? 'differs from' : 'is the same as'} that of v${current.release}.${code}`,
  };
}

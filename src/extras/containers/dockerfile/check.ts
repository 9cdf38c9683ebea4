import { MAX_VALUE_BYTES } from '../../../env/limits.ts';
import { FileError, PaasError } from '../../../lib/errors.ts';
import { MAX_PATH_BYTES } from '../../../lib/text/paths.ts';
import { didYouMean } from '../../../lib/text/suggest.ts';
import { type Dockerfile, type Instruction, jsonWords } from './parse.ts';
import { assignmentsOf } from './variables.ts';

const VERBS =
  'ADD ARG CMD COPY ENTRYPOINT ENV EXPOSE FROM HEALTHCHECK LABEL MAINTAINER ONBUILD RUN SHELL STOPSIGNAL USER VOLUME WORKDIR'.split(
    ' ',
  );

const FLAGS = new Map(
  Object.entries({
    ADD: ['chown', 'chmod', 'link', 'exclude', 'checksum', 'keep-git-dir', 'unpack'],
    COPY: ['chown', 'chmod', 'link', 'exclude', 'from', 'parents'],
    FROM: ['platform'],
    HEALTHCHECK: ['interval', 'timeout', 'start-period', 'start-interval', 'retries'],
    RUN: ['mount', 'network', 'security'],
  }),
);

export const FILLED_IN_BY_SHELL = ['RUN', 'CMD', 'ENTRYPOINT', 'HEALTHCHECK', 'SHELL'];

export function assertShortPath(path: string): string {
  if (path.length <= MAX_PATH_BYTES) return path;
  throw new PaasError('this path is longer than the 4,096 bytes that Linux takes', 'Shorten it.');
}

/** Only where the whole value is filled in, which `${NAME:+…}` and `${NAME%…}` do not. */
const REFERENCE = /\\.|\$(\w+)|\$\{(\w+)(?:\}|:?[-?])/gs;

/** podman fills variables in without a limit, and each `ENV A=$A$A` doubles one. */
function assertVariablesFit(file: string, { instructions, escape }: Dockerfile): void {
  const lengths = new Map<string, number>();
  const addedBy = (text: string): number => {
    let added = 0;
    for (const [, bare, braced] of text.matchAll(REFERENCE)) added += lengths.get(bare ?? braced ?? '') ?? 0;
    return added;
  };
  for (const { verb, rest, line } of instructions) {
    if (FILLED_IN_BY_SHELL.includes(verb)) continue;
    if (addedBy(rest) > 10 * MAX_VALUE_BYTES)
      throw new FileError(
        file,
        line,
        'with its variables filled in, this is larger than the limit of 1 MB',
        'Keep large content in a file.',
      );
    if (verb !== 'ENV' && verb !== 'ARG') continue;
    const assigned = assignmentsOf(verb, rest, escape).map(([name, value = '']) => ({
      name,
      length: value.length + addedBy(value),
    }));
    for (const { name, length } of assigned) lengths.set(name, length);
  }
}

/** What Docker has against the instruction, and what to do. */
function mistakeIn(
  { verb, flags, rest, heredocs }: Instruction,
  escape: string,
): [string, string] | undefined {
  if (!VERBS.includes(verb))
    return [
      `${JSON.stringify(verb.slice(0, 30))} is not an instruction`,
      `${didYouMean(verb, VERBS)}A line that goes on ends in ${escape}.`,
    ];
  if (!rest) return [`${verb} has nothing after it`, 'Complete it, or remove it.'];
  const leaving = flags.find((flag) => /^--(network=host|security=insecure|device)/.test(flag));
  if (leaving) return [`${leaving} would leave the app`, 'Remove it.'];
  const known = (FLAGS.get(verb) ?? []).map((name) => `--${name}`);
  const unknown = flags.map((flag) => flag.split('=')[0] ?? '').find((name) => !known.includes(name));
  if (unknown)
    return [`${verb} has no option ${unknown.slice(0, 30)}`, `${didYouMean(unknown, known)}Remove it.`];
  const words = jsonWords(rest) ?? rest.split(/\s+/);
  if (verb === 'FROM' && !/^\S+(\s+as\s+[a-z][\w.-]*)?$/i.test(rest))
    return [
      'this is not an image and a stage',
      'Write FROM IMAGE or FROM IMAGE AS NAME, with no comment after it.',
    ];
  if (
    ['COPY', 'ADD'].includes(verb) &&
    (words.length < 2 || heredocs.some(({ marker }) => rest.endsWith(marker)))
  )
    return [`${verb} has no destination`, 'Name it last.'];
  if (verb === 'SHELL' && !jsonWords(rest)?.length)
    return ['SHELL must be a list', 'Write SHELL ["bash", "-c"]'];
  if (verb === 'HEALTHCHECK' && !/^(NONE$|CMD\s)/i.test(rest))
    return ['HEALTHCHECK has no command', 'Write HEALTHCHECK CMD COMMAND, or HEALTHCHECK NONE.'];
  if (!['ENV', 'LABEL', 'ARG'].includes(verb)) return undefined;
  const pairs = assignmentsOf(verb, rest, escape);
  const [name] = pairs.find(([key, value]) => !key || (value === undefined && verb !== 'ARG')) ?? [];
  if (name === undefined) return undefined;
  return [
    name ? `${name.slice(0, 30)} has no value` : 'a name is missing',
    `Write ${verb} NAME=VALUE, with quotes around any spaces.`,
  ];
}

/** podman passes over much that Docker refuses, and names no line. */
export function assertBuildable(file: string, dockerfile: Dockerfile): void {
  const { instructions, escape } = dockerfile;
  for (const instruction of instructions) {
    const mistake = mistakeIn(instruction, escape);
    if (mistake) throw new FileError(file, instruction.line, ...mistake);
  }
  const first = instructions.find(({ verb }) => verb !== 'ARG');
  if (first?.verb !== 'FROM')
    throw new FileError(
      file,
      first?.line ?? 1,
      'there is no FROM before this',
      'Start with a line such as: FROM debian:12',
    );
  assertVariablesFit(file, dockerfile);
}

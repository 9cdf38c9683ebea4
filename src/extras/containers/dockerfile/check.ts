import { MAX_VALUE_BYTES } from '../../../env/limits.ts';
import { FileError, PaasError } from '../../../lib/errors.ts';
import { didYouMean } from '../../../lib/text/suggest.ts';
import type { Dockerfile } from './parse.ts';

const VERBS =
  'ADD ARG CMD COPY ENTRYPOINT ENV EXPOSE FROM HEALTHCHECK LABEL MAINTAINER ONBUILD RUN SHELL STOPSIGNAL USER VOLUME WORKDIR'.split(
    ' ',
  );

const stagesOf = ({ instructions }: Dockerfile): string[] =>
  instructions.flatMap(({ verb, rest }) => (verb === 'FROM' && /\sas\s+(\S+)$/i.exec(rest)?.[1]) || []);

const ASSIGNMENT = /(?<=^|\s)(\w+)=((?:\\.|'[^']*'|"(?:[^"\\]|\\.)*"|[^\s\\'"])*)/gs;
/** Only where the whole value is filled in, which `${NAME:+…}` and `${NAME%…}` do not. */
const REFERENCE = /\\.|\$(\w+)|\$\{(\w+)(?:\}|:?[-?])/gs;

/** podman fills variables in without a limit, and each `ENV A=$A$A` doubles one. */
function assertVariablesFit(file: string, { instructions }: Dockerfile): void {
  const lengths = new Map<string, number>();
  const addedBy = (text: string): number => {
    let added = 0;
    for (const [, bare, braced] of text.matchAll(REFERENCE)) added += lengths.get(bare ?? braced ?? '') ?? 0;
    return added;
  };
  for (const { verb, rest, line } of instructions) {
    // A shell fills in the variables of these.
    if (['RUN', 'CMD', 'ENTRYPOINT', 'HEALTHCHECK', 'SHELL'].includes(verb)) continue;
    if (addedBy(rest) > 10 * MAX_VALUE_BYTES)
      throw new FileError(
        file,
        line,
        'with its variables filled in, this is larger than the limit of 1 MB',
        'Keep large content in a file.',
      );
    if (verb !== 'ENV' && verb !== 'ARG') continue;
    const spaced = /^(\w+)\s(.*)/s.exec(rest);
    const assigned = Array.from(
      spaced ? [spaced] : rest.matchAll(ASSIGNMENT),
      ([, name = '', value = '']) => ({
        name,
        length: value.length + addedBy(value),
      }),
    );
    for (const { name, length } of assigned) lengths.set(name, length);
  }
}

/** podman passes over an instruction that it does not know, and names no line. */
export function assertBuildable(file: string, dockerfile: Dockerfile, target: string | undefined): void {
  const { instructions } = dockerfile;
  for (const { verb, flags, rest, line } of instructions) {
    if (!VERBS.includes(verb))
      throw new FileError(
        file,
        line,
        `${JSON.stringify(verb.slice(0, 30))} is not an instruction`,
        `${didYouMean(verb, VERBS)}A line that goes on ends in ${dockerfile.escape}.`,
      );
    if (!rest) throw new FileError(file, line, `${verb} has nothing after it`, 'Complete it, or remove it.');
    const leaving = flags.find((flag) => /^--(network=host|security=insecure|device)/.test(flag));
    if (leaving) throw new FileError(file, line, `${leaving} would leave the app`, 'Remove it.');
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
  const stages = stagesOf(dockerfile);
  if (target && !stages.some((stage) => stage.toLowerCase() === target.toLowerCase()))
    throw new PaasError(
      `${file} has no stage ${target}`,
      `${didYouMean(target, stages)}It has ${stages.join(', ') || 'none with a name'}.`,
    );
}

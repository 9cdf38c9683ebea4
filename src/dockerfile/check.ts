import { FileError, PaasError } from '../errors.ts';
import { didYouMean } from '../text/suggest.ts';
import type { Dockerfile } from './parse.ts';

const VERBS =
  'ADD ARG CMD COPY ENTRYPOINT ENV EXPOSE FROM HEALTHCHECK LABEL MAINTAINER ONBUILD RUN SHELL STOPSIGNAL USER VOLUME WORKDIR'.split(
    ' ',
  );

const stagesOf = ({ instructions }: Dockerfile): string[] =>
  instructions.flatMap(({ verb, rest }) => (verb === 'FROM' && /\sas\s+(\S+)$/i.exec(rest)?.[1]) || []);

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
  const stages = stagesOf(dockerfile);
  if (target && !stages.some((stage) => stage.toLowerCase() === target.toLowerCase()))
    throw new PaasError(
      `${file} has no stage ${target}`,
      `${didYouMean(target, stages)}It has ${stages.join(', ') || 'none with a name'}.`,
    );
}

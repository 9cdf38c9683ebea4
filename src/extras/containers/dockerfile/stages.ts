import { FileError, PaasError } from '../../../lib/errors.ts';
import { didYouMean } from '../../../lib/text/suggest.ts';
import type { Variables } from '../../../state/names.ts';
import type { Dockerfile, Instruction } from './parse.ts';
import { assignmentsOf, expandWord, platformArguments, type Values } from './variables.ts';

export interface Stage {
  /** No two have the same, and one without a name has been given one. */
  name: string;
  from: Instruction;
  /** An earlier stage, or the name of an image. */
  base: Stage | string;
  platform?: string;
  steps: Instruction[];
}

/** The stages of a Dockerfile, and what its ARG lines before the first of them set. */
export class Stages {
  readonly globals: Values = platformArguments();
  readonly declared: string[] = [];
  private readonly all: Stage[] = [];
  private readonly named = new Map<string, Stage>();

  constructor(
    private readonly file: string,
    private readonly dockerfile: Dockerfile,
    args: Variables,
  ) {
    const given = new Map(Object.entries(args));
    for (const instruction of dockerfile.instructions) {
      if (instruction.verb === 'FROM') this.begin(instruction);
      else if (this.all.length > 0) this.all.at(-1)?.steps.push(instruction);
      else
        for (const [name, written] of assignmentsOf('ARG', instruction.rest, dockerfile.escape)) {
          const value = given.get(name) ?? (written && this.expand(written));
          this.declared.push(name);
          if (value !== undefined) this.globals.set(name, value);
        }
    }
  }

  /** What a `from` names: a stage, or else an image. */
  source(written: string): Stage | string {
    const name = this.expand(written);
    return (/^\d+$/.test(name) ? this.all[Number(name)] : this.named.get(name.toLowerCase())) ?? name;
  }

  /** The target comes last, and each stage after those that it needs. Docker builds no others. */
  neededFor(target: string | undefined): Stage[] {
    const last = target ? this.named.get(target.toLowerCase()) : this.all.at(-1);
    if (!last) {
      const names = [...this.named.keys()];
      throw new PaasError(
        `${this.file} has no stage ${target}`,
        `${didYouMean(target ?? '', names)}It has ${names.join(', ') || 'none with a name'}.`,
      );
    }
    const needed = new Set<Stage>();
    const path = [last];
    const ahead = new Map<Stage, Stage[]>();
    for (let stage = path.at(-1); stage; stage = path.at(-1)) {
      if (!ahead.has(stage)) ahead.set(stage, this.needsOf(stage));
      const next = ahead.get(stage)?.shift();
      if (!next) needed.add(path.pop() ?? stage);
      else if (!ahead.has(next)) path.push(next);
      else if (!needed.has(next))
        throw new FileError(
          this.file,
          stage.from.line,
          `the stage ${stage.name} needs itself, by way of ${next.name}`,
          'Let it copy only from stages before it.',
        );
    }
    return [...needed];
  }

  private expand(word: string): string {
    return expandWord(word, this.globals, this.dockerfile.escape);
  }

  private begin(from: Instruction): void {
    const [written = '', , given] = from.rest.split(/\s+/);
    const [image, name] = [this.expand(written), given?.toLowerCase()];
    const platform = from.flags.find((flag) => flag.startsWith('--platform='))?.slice('--platform='.length);
    const stage = {
      name: name && !this.named.has(name) ? name : `paas-${this.all.length}`,
      base: this.named.get(image.toLowerCase()) ?? image,
      platform: platform && this.expand(platform),
      ...{ from, steps: [] },
    };
    this.all.push(stage);
    if (name) this.named.set(name, stage);
  }

  private needsOf({ base, steps }: Stage): Stage[] {
    const named = steps.flatMap(({ flags }) =>
      flags.flatMap((flag) => /(?:^--|^--mount=|,)from=([^,]+)/.exec(flag.replace(/["']/g, ''))?.[1] ?? []),
    );
    return [base, ...named.map((name) => this.source(name))].filter((one) => typeof one !== 'string');
  }
}

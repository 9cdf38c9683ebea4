import { posix } from 'node:path';
import { FileError, PaasError } from '../../../lib/errors.ts';
import { fullReference, isImageReference } from '../../../lib/text/image-reference.ts';
import type { Variables } from '../../../state/names.ts';
import { assertShortPath, FILLED_IN_BY_SHELL } from './check.ts';
import { translateCopy } from './copy.ts';
import { type Dockerfile, type Instruction, jsonWords } from './parse.ts';
import { translateRun } from './run.ts';
import type { Base, Context, Engine, Scope, StageState, Translation } from './scope.ts';
import { type Stage, Stages } from './stages.ts';
import { assignmentsOf, expandWord, literalWord, PLATFORM } from './variables.ts';

/** A SHELL, a WORKDIR or an ARG is repeated wherever it is needed. */
const MAX_TRANSLATED_BYTES = 8 * 1024 * 1024;

/** podman 4.3 knows only `${NAME:-…}` and `${NAME:+…}`. */
const NEWER_OPERATOR = /\$\{\w+([-+?#%/]|:\?)/;

export interface Sources {
  file: string;
  dockerfile: Dockerfile;
  target?: string;
  args: Variables;
  context: Context;
  engine: Engine;
}

function imageNamed(name: string): string {
  if (isImageReference(name)) return name;
  throw new PaasError(
    `${JSON.stringify(name.slice(0, 200))} is neither a stage nor the name of an image`,
    'A variable in it needs an ARG before the first FROM.',
  );
}

class Translator {
  private readonly made: Scope['made'] = { inlineFiles: {}, secrets: [], caches: [], args: [], mounted: [] };
  private readonly stages: Stages;
  private readonly translated = new Map<Stage, { lines: string[]; state: StageState; id?: string }>();
  private written = 0;

  constructor(private readonly sources: Sources) {
    this.stages = new Stages(sources.file, sources.dockerfile, sources.args);
  }

  async translate(): Promise<Translation> {
    const needed = this.stages.neededFor(this.sources.target);
    for (const stage of needed) {
      const { state, start } = await this.blaming(stage.from, () => this.begin(stage));
      const scope = this.scopeOf(state);
      const lines = [this.counted(stage.from, start)];
      for (const step of stage.steps)
        lines.push(this.counted(step, await this.blaming(step, () => this.step(scope, step))));
      lines.push(...this.unhide(state), stage === needed.at(-1) ? this.volumes(state) : '');
      this.translated.set(stage, { lines: lines.filter(Boolean), state });
    }
    return this.translation();
  }

  private translation(): Translation {
    const lines = [...this.translated.values()].flatMap((stage) => stage.lines);
    const directive = this.sources.dockerfile.escape === '`' ? '# escape=`\n' : '';
    const declared = [...this.stages.declared, ...this.made.args];
    return { ...this.made, declared, text: `${directive}${lines.join('\n')}\n` };
  }

  private async blaming<T>({ line }: Instruction, work: () => Promise<T>): Promise<T> {
    try {
      return await work();
    } catch (error) {
      if (!(error instanceof PaasError) || error.constructor !== PaasError) throw error;
      throw new FileError(this.sources.file, line, error.message, error.hint ?? 'Correct it.');
    }
  }

  private counted({ line }: Instruction, text: string): string {
    if ((this.written += text.length) <= MAX_TRANSLATED_BYTES) return text;
    throw new FileError(
      this.sources.file,
      line,
      'with SHELL, WORKDIR and ARG written out in each step, the file is larger than the limit of 8 MB',
      'Shorten them.',
    );
  }

  private scopeOf(state: StageState): Scope {
    const { engine, context, dockerfile } = this.sources;
    return {
      ...{ engine, context, state, made: this.made, escape: dockerfile.escape },
      expand: (word) => expandWord(word, state.values, dockerfile.escape),
      source: (from) => this.stages.source(from),
      imageOf: (from) => this.imageOf(this.stages.source(from)),
    };
  }

  /** A stage is built ahead of the rest, because podman 4.3 mounts it empty when it comes from the cache. */
  private async imageOf(source: Stage | string): Promise<string> {
    const { engine } = this.sources;
    if (typeof source === 'string') return engine.image(imageNamed(source));
    const stage = this.translated.get(source);
    if (!stage)
      throw new PaasError(`the stage ${source.name} is not built yet`, 'Name it without a variable.');
    stage.id ??= await engine.build(this.translation(), source.name);
    stage.lines = [`FROM ${stage.id} AS ${source.name}`];
    return stage.id;
  }

  private async begin({ name, base, platform }: Stage): Promise<{ state: StageState; start: string }> {
    const parent = typeof base === 'object' && this.translated.get(base)?.state;
    if (parent) {
      const state = structuredClone(parent);
      // podman would forget them.
      const args = [...state.values].filter(([key]) => !state.environment.has(key));
      const lines = args.map(([key, value]) => `ARG ${this.argument(key, value)}`);
      return { state, start: [`FROM ${base.name} AS ${name}`, ...lines].join('\n') };
    }
    const isForeign =
      platform && platform.replace(/\/v[18]$/, '') !== PLATFORM && `linux/${platform}` !== PLATFORM;
    const reference = base === 'scratch' ? base : fullReference(imageNamed(base as string));
    const image: Base =
      base === 'scratch' || isForeign
        ? { name: reference, environment: {}, volumes: [] }
        : await this.sources.engine.base(base as string);
    const variables = Object.entries(image.environment);
    return {
      start: `FROM ${isForeign ? `--platform=${platform} ` : ''}${image.name} AS ${name}`,
      state: {
        ...{ values: new Map(variables), environment: new Map(variables), volumes: [...image.volumes] },
        ...{ folder: image.folder || '/', user: image.user ?? '', shell: image.shell ?? ['/bin/sh', '-c'] },
      },
    };
  }

  /** Gives the image's variables back that an ARG has hidden. */
  private unhide({ values, environment }: StageState): string[] {
    const hidden = [...environment].filter(([name, value]) => values.get(name) !== value);
    for (const [name, value] of hidden) values.set(name, value);
    return hidden.map(([name, value]) => `ENV ${name}=${this.literal(value)}`);
  }

  /** podman drops what a RUN does to a volume, so they are declared last. */
  private volumes({ volumes }: StageState): string {
    const paths = [...new Set(volumes)].map((path) => (/["'$\\`]/.test(path) ? this.literal(path) : path));
    return paths.length > 0 ? `VOLUME ${JSON.stringify(paths)}` : '';
  }

  private literal(text: string): string {
    return literalWord(text, this.sources.dockerfile.escape);
  }

  /** A value from config stays out of the build's output. */
  private argument(name: string, value: string | undefined): string {
    return value === undefined || Object.hasOwn(this.sources.args, name)
      ? name
      : `${name}=${this.literal(value)}`;
  }

  private async step(scope: Scope, step: Instruction): Promise<string> {
    const { state, expand, escape } = scope;
    const { verb, flags, rest, text, heredocs } = step;
    const isNewer = NEWER_OPERATOR.test(rest) && !FILLED_IN_BY_SHELL.includes(verb);
    switch (verb) {
      case 'RUN':
        return flags.length + heredocs.length > 0 ? translateRun(scope, step) : text;
      case 'COPY':
      case 'ADD':
        return translateCopy(scope, step);
      case 'ARG':
        return assignmentsOf(verb, rest, escape)
          .map(([name, written]) => this.declare(state, name, written && expand(written)))
          .join('\n');
      case 'ENV':
      case 'LABEL': {
        const pairs = assignmentsOf(verb, rest, escape).map(
          ([name, value = '']) => [expand(name), expand(value)] as const,
        );
        for (const [name, value] of verb === 'ENV' ? pairs : [])
          for (const known of [state.values, state.environment]) known.set(name, value);
        return isNewer
          ? [verb, ...pairs.map(([name, value]) => `${name}=${this.literal(value)}`)].join(' ')
          : text;
      }
      case 'VOLUME':
        state.volumes.push(...(jsonWords(rest) ?? rest.split(/\s+/)).map(expand));
        return '';
      case 'HEALTHCHECK':
        // It only makes Docker's first checks earlier.
        return [verb, ...flags.filter((flag) => !flag.startsWith('--start-interval=')), rest].join(' ');
      case 'SHELL':
        state.shell = jsonWords(rest) ?? state.shell;
        return text;
      case 'USER':
        state.user = expand(rest);
        break;
      case 'WORKDIR':
        state.folder = assertShortPath(posix.resolve(state.folder, assertShortPath(expand(rest))));
    }
    const filled = verb === 'EXPOSE' ? expand(rest) : this.literal(expand(rest));
    const line = isNewer && verb !== 'ONBUILD' ? `${verb} ${filled}` : text;
    if (verb !== 'WORKDIR' || /^((root|0)(:(root|0))?)?$/.test(state.user)) return line;
    // Docker makes the folder for the present user. podman leaves that to the next step, which may be root's.
    return `${line}\nCOPY --from=${await scope.engine.select({ sources: [] })} --chown=${state.user} . ./`;
  }

  private declare({ values, environment }: StageState, name: string, fallback: string | undefined): string {
    const { args } = this.sources;
    const value = (Object.hasOwn(args, name) ? args[name] : fallback) ?? this.stages.globals.get(name);
    if (value !== undefined) values.set(name, value);
    // For Docker an ARG hides a variable of the image until the stage ends. For podman it is the other way round.
    const hides = value !== undefined && environment.has(name);
    this.made.args.push(name);
    return `ARG ${this.argument(name, value)}${hides ? `\nENV ${name}=${this.literal(value)}` : ''}`;
  }
}

export const translateDockerfile = (sources: Sources): Promise<Translation> =>
  new Translator(sources).translate();

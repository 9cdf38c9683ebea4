import { posix } from 'node:path';
import { PaasError } from '../../../lib/errors.ts';
import { digest } from '../../../lib/text/digest.ts';
import { isWithin } from '../../../lib/text/paths.ts';
import { contentOf, type Heredoc, type Instruction, jsonWords } from './parse.ts';
import { INLINE_CONTEXT, NO_STEPS, type Scope } from './scope.ts';
import { hasWildcard, type Selection } from './selection.ts';
import { expandText, literalWord } from './variables.ts';

const SYMBOLIC_MODE = /^[ugoa]*(?:[-+=][rwxXstugo]*)+(?:,[ugoa]*(?:[-+=][rwxXstugo]*)+)*$/;
const ARCHIVE = /\.(tar(\.\w+)?|t[gbx]z2?)$/;
const DOWNLOAD = /^https?:\/\//;
const GIT_URL = /^(git@|(git|ssh):\/\/|https?:\/\/[^#?]*\.git(#|$))/;

export const NO_GIT_FOLDER =
  'A build has no .git. For the commit, write ARG PAAS_COMMIT, and set PAAS_BUILD_ARGS=PAAS_COMMIT.';

/** A COPY or ADD, with its variables filled in. */
class Copy {
  private readonly sources: string[];
  private readonly destination: string;
  private readonly from: string | undefined;
  /** What podman cannot do to the files that it copies. */
  private readonly changes: Pick<Selection, 'excludes' | 'mode'>;

  constructor(
    private readonly scope: Scope,
    private readonly step: Instruction,
  ) {
    const named = step.heredocs.reduce((rest, { marker }) => rest.replace(marker, ''), step.rest);
    this.sources = (jsonWords(named) ?? named.trim().split(/\s+/)).map(scope.expand);
    this.destination = this.sources.pop() ?? '';
    [this.from] = this.flag('from');
    const mode = this.flag('chmod').find((one) => !/^[0-7]*$/.test(one));
    if (mode && !SYMBOLIC_MODE.test(mode))
      throw new PaasError(`${mode} is not a mode`, 'Write 755, or u=rwX,go=rX');
    this.changes = { excludes: this.flag('exclude'), mode };
  }

  async lines(): Promise<string[]> {
    const { step, sources } = this;
    const lines: string[] = [];
    const remote =
      step.verb === 'ADD' ? sources.filter((one) => GIT_URL.test(one) || DOWNLOAD.test(one)) : [];
    for (const url of remote) lines.push(await (GIT_URL.test(url) ? this.repo(url) : this.download(url)));
    lines.push(...(await this.files(sources.filter((source) => !remote.includes(source)))));
    for (const heredoc of step.heredocs) lines.push(await this.inline(heredoc));
    return lines;
  }

  private flag(name: string): string[] {
    const found = this.step.flags.filter((flag) => flag.split('=')[0] === `--${name}`);
    return found.map((flag) => this.scope.expand(flag.split(/=(.*)/s)[1] ?? 'true'));
  }

  private line(
    verb: string,
    from: string | undefined,
    sources: string[],
    destination = this.destination,
  ): string {
    const flags = [
      ...(from ? [`--from=${from}`] : []),
      ...this.flag('chown').flatMap((owner) => (owner ? `--chown=${owner}` : [])),
      ...this.flag('chmod').flatMap((mode) => (mode && !this.changes.mode ? `--chmod=${mode}` : [])),
    ];
    const quoted = (word: string): string =>
      /["'$\\`]/.test(word) ? literalWord(word, this.scope.escape) : word;
    const words = [...sources, destination].map(quoted);
    const isPlain = words.every((word) => /^[^\s[-]\S*$/.test(word));
    return [verb, ...flags, isPlain ? words.join(' ') : JSON.stringify(words)].join(' ');
  }

  private async files(named: string[]): Promise<string[]> {
    const { scope, step, from, changes } = this;
    if (!from && named.some((source) => isWithin('/.git', posix.resolve('/', source))))
      throw new PaasError('there is no .git to copy', NO_GIT_FOLDER);
    const keepsParents = this.flag('parents').includes('true');
    // podman fails where Docker copies nothing.
    const sources = named.filter(
      (source) => from || keepsParents || !hasWildcard(source) || scope.context.mayMatch(source),
    );
    if (sources.length === 0) return [];
    const verb = this.flag('unpack').includes('false') ? 'COPY' : step.verb;
    if (!keepsParents && !changes.mode && !changes.excludes?.length)
      return [this.line(verb, await this.origin(), sources)];

    if (verb === 'ADD' && sources.some((source) => ARCHIVE.test(source))) this.refuseChanges('an archive');
    const image = from && (await scope.imageOf(from));
    if (!keepsParents)
      return [this.line('COPY', await scope.engine.select({ image, sources, ...changes }), sources)];
    const pivoted = sources.map((source) =>
      (source.includes('/./') ? source : `/./${source}`).split(/\/\.\/(.*)/s),
    );
    const lines: string[] = [];
    for (const pivot of new Set(pivoted.map(([folder = '']) => folder))) {
      const inner = pivoted.flatMap(([folder, rest = '']) => (folder === pivot ? rest : []));
      const context = await scope.engine.select({ image, sources: inner, pivot, ...changes });
      lines.push(this.line('COPY', context, [pivot || '.'], this.destination.replace(/\/?$/, '/')));
    }
    return lines;
  }

  private async origin(): Promise<string | undefined> {
    const source = this.from && this.scope.source(this.from);
    if (typeof source === 'object') return source.name;
    return source && this.scope.imageOf(source);
  }

  private refuseChanges(what: string): void {
    if (this.changes.mode || this.changes.excludes?.length)
      throw new PaasError(
        `for ${what}, ADD takes only a --chmod in digits, and no --exclude`,
        'Change the files in a RUN after it.',
      );
  }

  private async repo(url: string): Promise<string> {
    this.refuseChanges('a repo');
    return this.line('COPY', await this.scope.engine.clone(url, this.flag('keep-git-dir').includes('true')), [
      '.',
    ]);
  }

  private async download(url: string): Promise<string> {
    if (this.flag('unpack').includes('true'))
      throw new PaasError('ADD --unpack is not supported for a URL', 'Unpack the file in a RUN after it.');
    const [checksum] = this.flag('checksum');
    if (!checksum && !this.changes.mode) return this.line('ADD', undefined, [url]);
    return this.changed(`ADD ${JSON.stringify([literalWord(url, '\\'), '/'])}`, checksum);
  }

  private async inline(heredoc: Heredoc): Promise<string> {
    const { state, made } = this.scope;
    const isLiteral = /["']/.test(heredoc.marker);
    const text = isLiteral ? contentOf(heredoc) : expandText(contentOf(heredoc), state.values);
    const path = `${digest(text)}/${heredoc.name}`;
    made.inlineFiles[path] = text;
    return this.changes.mode
      ? this.changed(`COPY --from=${INLINE_CONTEXT} ${path} /`)
      : this.line('COPY', INLINE_CONTEXT, [path]);
  }

  /** Copies the one file that an instruction puts into an empty image. */
  private async changed(instruction: string, checksum?: string): Promise<string> {
    const { engine, made } = this.scope;
    const image = await engine.build(
      { ...NO_STEPS, inlineFiles: made.inlineFiles, text: `FROM scratch AS file\n${instruction}\n` },
      'file',
    );
    const context = await engine.select({ image, sources: ['.'], mode: this.changes.mode, checksum });
    return this.line('COPY', context, ['*']);
  }
}

export const translateCopy = async (scope: Scope, step: Instruction): Promise<string> =>
  (await new Copy(scope, step).lines()).join('\n');

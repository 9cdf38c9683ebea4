import { Command as Commander, CommanderError } from 'commander';
import { ExitStatus, PaasError } from '../../lib/errors.ts';
import { type Options, type Syntax, verbOf } from './command.ts';

export function describe(syntax: Syntax): Commander {
  const [, ...operands] = syntax.usage.split(' ');
  const parser = new Commander(verbOf(syntax)).description(syntax.summary).exitOverride();
  parser.configureOutput({ outputError: () => {} });
  if (operands.length > 0) parser.arguments(operands.join(' '));
  for (const [flags, about] of syntax.options ?? []) {
    if (!flags.endsWith('...>')) parser.option(flags, about);
    else parser.option(flags.replace('...', ''), about, (value, all: string[] = []) => [...all, value]);
  }
  return syntax.passThrough ? parser.allowUnknownOption().passThroughOptions(!syntax.options) : parser;
}

export function parseWords(syntax: Syntax, words: string[]): { args: string[]; options: Options } {
  try {
    const parser = describe(syntax).parse(words, { from: 'user' });
    return { args: parser.args, options: parser.opts() };
  } catch (error) {
    if (!(error instanceof CommanderError)) throw error;
    if (error.exitCode === 0) throw new ExitStatus(0);
    throw new PaasError(error.message.replace(/^error: /, ''), `Usage: ${syntax.usage}`);
  }
}

export type Option = [flags: string, about: string];

export const flagsOf = ([flags]: Option): string[] =>
  flags.split(/,? /).filter((word) => word.startsWith('-'));

/** The words that are neither an option nor its value. */
export function operandsIn(words: string[], options: Option[]): string[] {
  const withValue = options.filter(([flags]) => flags.includes('<')).flatMap(flagsOf);
  return words.filter((word, at) => !word.startsWith('-') && !withValue.includes(words[at - 1] ?? ''));
}

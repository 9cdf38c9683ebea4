import { paint } from '../lib/text/format.ts';
import { type Syntax, verbOf } from './kit/command.ts';

/** The commands for one kind of task. */
export interface Section<Entry extends Syntax = Syntax> {
  title: string;
  commands: Entry[];
}

const PUSH: Syntax = { usage: 'git push paas main', summary: 'Deploy; the first push creates the app' };
const EVERYDAY_VERBS = ['config:set', 'ps:scale'];

/** A list of choices would push every summary to the right. */
const brief = (usage: string): string => usage.replace(/<\w+(\|\w+)+>/, '<kind>');

/** Commands without a summary are not for typing. */
export function overview(sections: Section[]): string {
  const all = sections.flatMap(({ commands }) => commands);
  const everyday = [PUSH, ...all.filter((command) => EVERYDAY_VERBS.includes(verbOf(command)))];
  const width = Math.max(...all.map(({ usage }) => brief(usage).length));
  const blocks = [{ title: 'Every day', commands: everyday }, ...sections].flatMap(({ title, commands }) => {
    const rows = commands.flatMap(({ usage, summary }) =>
      summary ? `  ${brief(usage).padEnd(width)}  ${summary}` : [],
    );
    return rows.length > 0 ? [paint('bold', title), ...rows].join('\n') : [];
  });
  return blocks.join('\n\n');
}

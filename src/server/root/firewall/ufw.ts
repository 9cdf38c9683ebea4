import { findExecutable, SYSTEM_PATH, tryExec } from '../../../lib/system/exec.ts';

/** Those of these ports that ufw closes to everyone. A trial from the server itself passes it by. */
export async function closedByUfw(ports: number[]): Promise<number[]> {
  if (!findExecutable('ufw')) return [];
  const status = (
    await tryExec(['ufw', 'status', 'verbose'], { env: { PATH: SYSTEM_PATH, LC_ALL: 'C' } })
  ).stdout.toString();
  if (!/^Default: (deny|reject) \(incoming\)/m.test(status)) return [];
  const targets = [...status.matchAll(/^(.+?) +(?:ALLOW|LIMIT) IN /gm)].map(([, target = '']) => target);
  const opens = (target: string, port: number): boolean => {
    const [, list, protocol = 'tcp'] = /(?:^| )([\d,:]+)(?:\/(\w+))?(?: |$)/.exec(target) ?? [];
    // A rule without ports is for all of them.
    if (!list) return true;
    const ranges = list.split(',').map((range) => range.split(':').map(Number));
    return protocol === 'tcp' && ranges.some(([first = 0, last = first]) => first <= port && port <= last);
  };
  return ports.filter((port) => !targets.some((target) => opens(target, port)));
}

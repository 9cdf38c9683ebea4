import { shellJoin, shellQuote } from '../../../lib/text/shell.ts';
import { BUSYBOX } from '../../../state/cluster.ts';
import type { Container } from '../../containers/plan/container.ts';
import functions from './start.sh?raw';

/** A function of start.sh or a program of the image, and for how many seconds a success holds. */
export interface CheckCall {
  call: string[];
  isOurs: boolean;
  holdsFor: number;
}

const isShellName = (name: string): boolean => /^[A-Za-z_]\w*$/.test(name);

const located = ([program = '', ...args]: string[]): string =>
  `"$(paas_locate ${shellQuote(program)})" ${shellJoin(args)}`;

/** Takes `start` or `check`. It is a secret, and so holds everything that may be one: the variables, the command and the check. */
export function containerScript(
  { environment, argv, service }: Container,
  type: string,
  check: CheckCall | undefined,
): string {
  const variables = Object.entries(environment);
  const exports = variables.flatMap(([name, value]) =>
    isShellName(name) ? `export ${name}=${shellQuote(value)}` : [],
  );
  const others = variables.flatMap(([name, value]) => (isShellName(name) ? [] : `${name}=${value}`));
  const before = shellJoin([
    ...(service.noNewPrivileges ? [BUSYBOX.inContainer, 'setpriv', '--nnp'] : []),
    ...(others.length > 0 ? [BUSYBOX.inContainer, 'env', '--', ...others] : []),
  ]);
  return [
    functions,
    ...exports,
    environment.DYNO === `${type}.0` && `export DYNO=${shellQuote(type)}."$PAAS_REPLICA"`,
    check &&
      `[ "$1" = start ] || { paas_check ${check.holdsFor} ${check.isOurs ? shellJoin(check.call) : located(check.call)}; exit; }`,
    `paas_locate ${shellQuote(argv[0] ?? '')} >/dev/null || exit`,
    `exec ${before} ${located(argv)}\n`,
  ]
    .filter(Boolean)
    .join('\n');
}

import * as v from 'valibot';
import { PaasError } from '../../lib/errors.ts';
import { PortHolder, portHolders } from './port-holders.ts';

export const Intruders = v.array(PortHolder);

/** The programs that hold nginx's ports in its place. */
export const findIntruders = (ports: number[]): PortHolder[] =>
  portHolders(ports).filter(({ unit }) => unit !== 'nginx.service');

export function assertNoIntruder([intruder]: PortHolder[]): void {
  if (!intruder) return;
  const { port, program, pid, unit } = intruder;
  const stop = unit ? `run: systemctl disable --now ${unit}` : 'end that process';
  throw new PaasError(
    `${program} (${unit ?? `pid ${pid}`}) listens on port ${port}, which ${program === 'nginx' ? 'nginx.service' : 'nginx'} needs`,
    `Move it to another port, or as root ${stop}\nThen, as root, run: paas setup`,
  );
}
